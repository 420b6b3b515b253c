"""Synthetic swaps in FpML are worth what QuantLib says, or are refused by the name of their term."""

import os
import re
from contextlib import nullcontext
from itertools import pairwise

import pytest
import QuantLib as ql
from bespoke import DAY_COUNTS, Draw, LinkedDesks, day, plain_swap
from confirmations import adjustable, adjustment, document, period, swap, tags

import qlaift

CENT = 0.01


@pytest.mark.filterwarnings("ignore:.*fixes in arrears")
def test_random_streams(euro, load):
    draw = Draw(euro, 50)
    trades = [[draw.leg() for _ in range(1 + k % 3)] for k in range(int(os.environ.get("QLAIFT_FUZZ", "30")))]
    for leg in (leg for legs in trades for leg in legs):
        leg.pop("indexed_coupons", None)  # FpML has no such term
        for column in ("amortisation", "rate_steps", "spread_steps"):
            if column in leg:  # a step within a payment period is refused
                starts = euro.dates(leg, leg.get("float_frequency") or leg["fixed_frequency"])
                leg[column] = [step for step in leg[column] if any(abs(step[0] - start) < 7 for start in starts)]
        if "front_stub_rate" in leg or "stub" in leg or "first_regular" in leg:
            leg.pop("first_fixing", None)  # initialRate passes over a stub, which is tested below
    risk = load(document(*(swap(euro, f"T{k}", legs) for k, legs in enumerate(trades)))).risk("trade")
    assert risk.trade_npv == pytest.approx([euro.npv(*legs) for legs in trades], abs=CENT)


def test_the_initial_rate_is_for_the_first_regular_period(euro, load):
    leg = plain_swap(start=day("2027-01-20"), stub="front", first_fixing=0.04)[1]
    flows = load(document(swap(euro, "T", [leg]))).cash_flows()
    assert flows["rate"][1] == pytest.approx(0.04) and flows["rate"][0] < 0.03


def test_an_effective_date_that_is_not_adjusted_may_be_a_holiday(euro, load):
    leg = plain_swap(start=day("2027-03-13"), maturity=day("2028-03-13"))[0]
    text = document(swap(euro, "T", [leg])).replace("MODFOLLOWING", "NONE", 1)
    assert load(text).cash_flows()["amount"] == pytest.approx([-2.5e6])


@pytest.mark.parametrize(
    ("change", "notionals"),
    [
        (tags(notionalStepAmount=-2e7), [8e7, 6e7]),
        (tags(notionalStepRate=-0.1, stepRelativeTo="Initial"), [9e7, 8e7]),
        (tags(notionalStepRate=-0.1, stepRelativeTo="Previous"), [9e7, 8.1e7]),
    ],
)
def test_notional_step_parameters(change, notionals, euro, load):
    dates = day("2028-03-15"), day("2029-03-15")
    steps = tags(stepFrequency=period("1Y"), firstNotionalStepDate=dates[0], lastNotionalStepDate=dates[1]) + change
    text = document(swap(euro, "T", plain_swap()))
    text = text.replace("</notionalSchedule>", tags(notionalStepParameters=steps) + "</notionalSchedule>")
    expected = euro.npv(*plain_swap(amortisation=list(zip(dates, notionals, strict=True))))
    assert load(text).risk().npv == pytest.approx(expected, abs=CENT)


def test_known_amounts_are_payments_without_a_period(euro, load):
    known = tags(knownAmountSchedule=tags(initialValue=7e5, currency="EUR"))
    text = re.sub("(?s)<calculation>.*</calculation>", known, document(swap(euro, "T", plain_swap()[:1])))
    flows = load(text).cash_flows()
    assert flows["amount"].tolist() == [-7e5] * 3 and not any(flows["start"])
    assert list(map(str, flows["pay"])) == ["2028-03-15", "2029-03-15", "2030-03-15"]


def test_a_notional_that_is_linked_to_an_fx_rate(tmp_path):
    desks = LinkedDesks()
    euros, dollars = (plain_swap(exchange="both", direction=side)[0] for side in ("pay", "receive"))
    offset = tags(dayType="Business") + adjustment("Preceding") + '<dateRelativeTo href="periods"/>'
    linked = '<constantNotionalScheduleReference href="euros"/>' + tags(
        varyingNotionalCurrency="USD",
        varyingNotionalFixingDates=period("-2D") + offset,
        varyingNotionalInterimExchangePaymentDates=period("0D") + offset,
    )
    text = document(swap(desks.euro, "T", [euros, dollars]))
    text = text.replace("<notionalSchedule>", '<notionalSchedule id="euros">', 1)
    text = text.replace("<calculationPeriodDates>", '<calculationPeriodDates id="periods">', 1)
    text = re.sub("(?s)<notionalSchedule>.*</notionalSchedule>", tags(fxLinkedNotionalSchedule=linked), text)
    (tmp_path / "trade.xml").write_text(text)
    expected = desks.euro_npv(euros)
    for start, end in pairwise(desks.euro.dates(dollars, "1Y")):
        growth = 1 + 0.025 * DAY_COUNTS["30/360"].yearFraction(start, end)
        discount = desks.dollar.discount.discount
        expected += 1e8 * desks.forward(start) * (growth * discount(end) - discount(start))
    book = qlaift.load(desks.write(tmp_path), tmp_path / "trade.xml", party="OURBANK")
    assert book.risk().npv == pytest.approx(expected, abs=CENT)


def test_an_fra(euro, load):
    start, end = day("2027-03-15"), day("2027-09-15")
    offset = period("-2D") + tags(dayType="Business", businessDayConvention="NONE")
    terms = '<buyerPartyReference href="us"/><sellerPartyReference href="them"/>' + tags(
        adjustedEffectiveDate=start,
        adjustedTerminationDate=end,
        paymentDate=adjustable(start, "Following"),
        fixingDateOffset=offset + tags(businessCenters=tags(businessCenter="EUTA")),
        dayCountFraction="ACT/360",
        notional=tags(currency="EUR", amount=1e8),
        fixedRate=0.021,
        floatingRateIndex="EUR-EURIBOR-Reuters",
        indexTenor=period("6M"),
        fraDiscounting="ISDA",
    )
    text = document(tags(trade=tags(tradeHeader="", fra=terms)))
    book = load(text)
    assert book.trade_ids == ("trade",)
    assert book.risk().npv == pytest.approx(euro.fra_npv("EURIBOR6M", start, end, 0.021, 1e8), abs=CENT)
    with pytest.raises(qlaift.QlaiftError, match=r"fraDiscounting on line .* 'AFMA'"):
        load(text.replace(">ISDA<", ">AFMA<"))


def within(parent, **children):
    """An edit that adds elements at the end of the last `parent`."""
    return f"</{parent}>", f"{tags(**children)}</{parent}>"


def edited(euro, old, new, **terms):
    before, found, after = document(swap(euro, "T7", plain_swap(**terms))).rpartition(old)
    assert found
    return before + new + after


REFUSED = {
    "capRateSchedule": within("floatingRateCalculation", capRateSchedule=""),
    "cancelableProvision": within("swap", cancelableProvision=""),
    "extendibleProvision": within("swap", extendibleProvision=""),
    "earlyTerminationProvision": within("swap", earlyTerminationProvision=tags(optionalEarlyTermination="")),
    "settlementProvision": within("swapStream", settlementProvision=""),
    "fallbackRate": within("floatingRateCalculation", fallbackRate=""),
    "initialFixingDate": within("resetDates", initialFixingDate=""),
    "rateCutOffDaysOffset": within("resetDates", rateCutOffDaysOffset=period("-2D")),
    "discounting": within("calculation", discounting=""),
    "initialRate": within("floatingRateCalculation", initialRate=2.5),
    "cashflowsMatchParameters": within("swapStream", cashflows=tags(cashflowsMatchParameters="false")),
    "otherPartyPayment": within("trade", otherPartyPayment=""),
    "stepDate": within("notionalStepSchedule", step=tags(stepDate="2028-05-15", stepValue=5e7)),
    "step on line": within("floatingRateMultiplierSchedule", step=tags(stepDate="2028-03-15", stepValue=2)),
    "someNewTerm": within("paymentDates", someNewTerm="1"),
    "ZeroInterestRateMethod": within("floatingRateCalculation", negativeInterestRateTreatment="ZeroInterestRateMethod"),
    "resetFrequency": (
        "<periodMultiplier>6</periodMultiplier>\n<period>M</period>\n</resetF",
        period("1M") + "</resetF",
    ),
    "IMMAUD": ("NONE</rollConvention>", "IMMAUD</rollConvention>"),
    "BUS/252": ("ACT/360", "BUS/252"),
    "payRelativeTo": ("EndDate</payRelativeTo>", "StartDate</payRelativeTo>"),
    "do not fit": ("2027-03-15", "2027-01-15"),
    "swaption": ("</tradeHeader>", "</tradeHeader><swaption/>"),
    "fra on line": within("trade", fra=""),
    "novation": ("</trade>", "</trade><novation/>"),
    "OTHERBANK": ('<receiverPartyReference href="us"/>', '<receiverPartyReference href="third"/>'),
}


def test_each_refusal_names_the_file_the_trade_and_the_term(euro, load):
    for name, edit in REFUSED.items():
        with pytest.raises(qlaift.QlaiftError, match=rf"trade\.xml, line \d+ \(T7\): .*{name}"):
            load(edited(euro, *edit))


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("finalRateRounding", within("floatingRateCalculation", finalRateRounding=tags(precision=7))),
        (
            "earlyTerminationProvision",
            within("swap", earlyTerminationProvision=tags(mandatoryEarlyTermination=tags(cashSettlement=""))),
        ),
    ],
)
def test_what_is_ignored_is_warned_of(name, edit, euro, load):
    with pytest.warns(qlaift.QlaiftWarning, match=name):
        assert load(edited(euro, *edit)).risk().npv == pytest.approx(euro.npv(*plain_swap()), abs=CENT)


def test_a_missing_compounding_method_is_none(euro, load):
    leg = plain_swap()[1] | {"float_frequency": "1Y", "compounding": "none"}
    with pytest.warns(qlaift.QlaiftWarning, match="compoundingMethod"):
        book = load(document(swap(euro, "T", [leg])).replace(tags(compoundingMethod="None"), ""))
    assert book.risk().npv == pytest.approx(euro.npv(leg), abs=CENT)


@pytest.mark.parametrize(
    ("name", "date", "joins_periods"),
    [
        ("firstPaymentDate", "2027-09-15", False),
        ("firstPaymentDate", "2028-03-15", True),
        ("lastRegularPaymentDate", "2029-09-15", False),
        ("lastRegularPaymentDate", "2029-03-15", True),
    ],
)
def test_a_payment_date_that_joins_periods_needs_a_compounding_method(name, date, joins_periods, euro, load):
    leg = plain_swap()[1] | {"compounding": "none"}
    stated = document(swap(euro, "T", [leg])).replace("<payRelativeTo>", tags(**{name: date}) + "<payRelativeTo>")
    with pytest.warns(qlaift.QlaiftWarning, match="compoundingMethod") if joins_periods else nullcontext():
        book = load(stated.replace(tags(compoundingMethod="None"), ""))
    assert len(book.cash_flows()) == (5 if joins_periods else 6)


def test_fixings_count_on_their_own_centres_and_move_back_to_a_day_of_the_index(euro, load):
    leg = plain_swap(start=day("2028-05-03"), maturity=day("2028-11-03"))[1]
    text = re.sub("(?s)(<fixingDates>.*?)EUTA", r"\1USNY", document(swap(euro, "T", [leg])))
    assert ql.TARGET().isHoliday(day("2028-05-01"))
    assert list(map(str, load(text).cash_flows()["fixing"])) == ["2028-04-28"]
