"""An FpML swap or FRA as the legs and payments of the trade model."""

from collections.abc import Iterator
from dataclasses import replace

from qlaift._base.errors import InputError, listing
from qlaift._base.words import TERM, currency_code
from qlaift._dates import names
from qlaift._dates.time import date
from qlaift._files.fpml import amounts, values
from qlaift._files.fpml.amounts import Stepped
from qlaift._files.fpml.documents import FpmlTrade
from qlaift._files.fpml.elements import Element
from qlaift._files.fpml.rates import RateReader
from qlaift._files.fpml.schedules import StreamDates, stream_dates
from qlaift._files.terms.legs import leg_discount, rate_index
from qlaift._files.terms.specs import MarketSpec
from qlaift._trades.coupons.legs import FRA_LEEWAY
from qlaift._trades.coupons.schedules import adjust
from qlaift._trades.terms import (
    BespokeTerms,
    Exchanges,
    FixedRate,
    FxReset,
    IborRate,
    KnownAmount,
    LegTerms,
    OvernightRate,
    PaymentTerms,
    Schedule,
)
from qlaift._trades.trades import MOST_LEGS, Leg, Payment

# These are looked for first, as they explain a refusal better than whatever else about such a trade cannot be read.
_REFUSED = frozenset(
    (
        *("capRateSchedule", "floorRateSchedule", "observationCapRate", "observationFloorRate", "cancelableProvision"),
        *("extendibleProvision", "inflationRateCalculation", "settlementProvision", "futureValueNotional"),
        *("fallbackRate", "initialFixingDate", "relativeEffectiveDate", "relativeTerminationDate", "discounting"),
        "otherPartyPayment",
    )
)
# These cannot bear on value. Any other element of a product that is not read refuses the trade.
_HARMLESS = frozenset(
    (
        *("productType", "productId", "primaryAssetClass", "secondaryAssetClass", "assetClass", "cashflows"),
        *("payerAccountReference", "receiverAccountReference", "buyerAccountReference", "sellerAccountReference"),
        *("calculationPeriodDatesReference", "resetDatesReference", "dateRelativeTo", "adjustedDate"),
        *("calculationPeriodNumberOfDays", "paymentType", "adjustedPaymentDate", "presentValueAmount"),
        *("discountFactor", "settlementInformation", "fxSpotRateSource"),
    )
)
_compounding = values.code(
    {"Straight": "straight", "Flat": "flat", "SpreadExclusive": "spread_exclusive", "None": "none"}
)
_NO_CURVE = ""  # until all of a trade's currencies and indexes are known


def _refuse_elements(elements: Iterator[Element]) -> None:
    if lines := {element.name: element.line for element in reversed(list(elements))}:
        named = [f"{name} on line {line}" for name, line in sorted(lines.items(), key=lambda item: item[1])]
        raise InputError(f"{listing(named)} cannot be priced. Leave the trade out.")


class ProductReader:
    """Reads one trade. Its `warnings` do not name the trade."""

    def __init__(self, trade: FpmlTrade, market: MarketSpec) -> None:
        self._trade, self._market = trade, market
        self._references = values.References(trade.element)
        self._rates = RateReader(market, self._references)
        self.warnings: list[str] = []

    def _sign(self, element: Element, payer: str = "payer", receiver: str = "receiver") -> float:
        """One if we receive, and minus one if we pay."""
        pays, receives = (
            element.child(f"{side}PartyReference").href in self._trade.our_ids for side in (payer, receiver)
        )
        if pays == receives:
            element.refuse(
                "our party is not on exactly one side of it. Give --party (party= in Python) one of: "
                f"{self._trade.parties}."
            )
        return 1.0 if receives else -1.0

    def _floating(
        self, stream: Element, calculation: Element, dates: StreamDates, currency: str
    ) -> tuple[IborRate | OvernightRate, BespokeTerms]:
        """The rate of a floatingRateCalculation, and the stream's bespoke terms with its agreed rates."""
        rates = self._rates
        index = rates.index(calculation, calculation.find("indexTenor"))
        if index.currency != currency:
            calculation.refuse(f"{index.name} on a notional in {currency} cannot be priced.")
        calculation.optional("negativeInterestRateTreatment", values.only("NegativeInterestRateMethod"), "")
        if calculation.find("finalRateRounding"):
            calculation.ignore("finalRateRounding")
            self.warnings.append("finalRateRounding is ignored, so rates are not rounded.")
        gearing = 1.0
        if multiplier := calculation.find("floatingRateMultiplierSchedule"):
            gearing = multiplier.value("initialValue", values.number) or multiplier.refuse("it is zero. Correct it.")
        stubs = stream.find("stubCalculationPeriodAmount")
        front, back = (
            rates.stub(stubs and stubs.find(name), calculation, index) for name in ("initialStub", "finalStub")
        )
        resets = stream.find("resetDates")
        if index.is_overnight:
            if initial := calculation.find("initialRate"):
                initial.refuse("an agreed rate on an overnight leg cannot be priced.")
            return replace(rates.overnight_rate(calculation, resets, index, dates), gearing=gearing), dates.bespoke
        rate = rates.ibor_rate(resets, index, dates)
        if stubs and rate.fixing.in_arrears and 2 in (len(front.indexes), len(back.indexes)):
            stubs.refuse("a stub on two indexes can be priced only on a leg that fixes in advance.")
        bespoke = dates.bespoke._replace(
            front_stub_rate=front.agreed_rate,
            back_stub_rate=back.agreed_rate,
            first_fixing=calculation.optional("initialRate", rates.rate, None),
        )
        return replace(rate, gearing=gearing, front_stub=front.indexes, back_stub=back.indexes), bespoke

    def _fx_linked(self, linked: Element, dates: StreamDates) -> tuple[str, Stepped, FxReset]:
        """The leg's currency, the other leg's notionals, and how they are converted."""
        references = self._references
        constant, notionals = amounts.notionals(
            references.target(linked.child("constantNotionalScheduleReference")), dates
        )
        fixing_dates = linked.child("varyingNotionalFixingDates")
        days = -values.business_days(fixing_dates)
        calendar, roll = references.adjustment(fixing_dates, counts_days=True)
        if days < 0 or (days == 0 and roll not in ("Preceding", "Unadjusted")):
            fixing_dates.refuse("a fixing after the period's start cannot be priced.")
        exchanges = linked.child("varyingNotionalInterimExchangePaymentDates")
        exchanges.ignore("businessDayConvention", "businessCenters", "businessCentersReference")
        relative_to = references.target(exchanges.child("dateRelativeTo")).name
        if values.business_days(exchanges) + dates.payment_lag * (relative_to == "paymentDates"):
            exchanges.refuse("an exchange can be priced only at the end of a period, without a lag.")
        currency = linked.value("varyingNotionalCurrency", currency_code)
        if currency == constant or dates.schedule.reset_frequency:
            linked.refuse("it needs two currencies, and a stream that pays for every calculation period.")
        return currency, notionals, FxReset(constant, _NO_CURVE, calendar, days)

    def _exchanges(self, stream: Element) -> Exchanges | None:
        if not (stated := stream.find("principalExchanges")):
            return None
        exchanges = Exchanges(*(stated.value(f"{name}Exchange", values.flag) for name in Exchanges._fields))
        if exchanges.initial and (earlier := stream.child("calculationPeriodDates").find("firstPeriodStartDate")):
            earlier.refuse("it leaves open when the initialExchange is paid, so the two cannot be priced together.")
        return exchanges if any(exchanges) else None

    def _compounding(self, calculation: Element, dates: StreamDates, is_fixed: bool) -> str:
        method = calculation.optional("compoundingMethod", _compounding, "")
        if not method and dates.joins_periods:
            self.warnings.append(
                "a stream pays less often than it calculates, and its missing compoundingMethod is read as none."
            )
        if method in ("", "none"):
            return "none"
        return "straight" if is_fixed else method  # the methods differ only in the spread

    def _known_amounts(self, stream: Element, known: Element, dates: StreamDates, sign: float) -> Leg:
        if dates.schedule.reset_frequency:
            known.refuse("it can be priced only on a stream that pays for every calculation period.")
        if self._exchanges(stream):
            stream.child("principalExchanges").refuse("a stream of known amounts has no notional to exchange.")
        currency, stated = amounts.notionals(known, dates)
        initial, steps = stated.times(sign)
        payment = PaymentTerms(currency, _NO_CURVE, dates.payment_adjustment, dates.payment_lag)
        terms = LegTerms(dates.schedule, payment, "Act/360", KnownAmount(), steps_start_periods=True)
        return Leg(initial, 1.0, dates.start, dates.end, terms, dates.bespoke._replace(notional_steps=steps))

    def _stream(self, stream: Element) -> Leg:
        sign = self._sign(stream)
        for flows in stream.all("cashflows"):
            if not flows.optional("cashflowsMatchParameters", values.flag, True):
                flows.child("cashflowsMatchParameters").refuse("it is false, and only the parameters are priced.")
        stream.ignore("cashflows")
        dates = stream_dates(stream, self._references)
        amount = stream.child("calculationPeriodAmount")
        if known := amount.find("knownAmountSchedule"):
            return self._known_amounts(stream, known, dates, sign)
        calculation = amount.child("calculation")
        fx_reset, first_notional = None, None
        if linked := calculation.find("fxLinkedNotionalSchedule"):
            currency, notionals, fx_reset = self._fx_linked(linked, dates)
            first_notional = sign * linked.optional("initialValue", values.amount, 0.0) or None
        else:
            currency, notionals = amounts.notionals(calculation.child("notionalSchedule"), dates)
        rate: FixedRate | IborRate | OvernightRate
        if schedule := calculation.find("fixedRateSchedule"):
            rate, bespoke = FixedRate(), dates.bespoke
        else:
            floating = calculation.child("floatingRateCalculation")
            rate, bespoke = self._floating(stream, floating, dates, currency)
            schedule = floating.find("spreadSchedule")
        if linked and isinstance(rate, IborRate) and rate.fixing.in_arrears:
            linked.refuse("it can be priced only on a leg that fixes in advance.")
        rates = amounts.stepped(schedule, self._rates.rate, dates) if schedule else Stepped(0.0)
        terms = LegTerms(
            dates.schedule,
            PaymentTerms(currency, _NO_CURVE, dates.payment_adjustment, dates.payment_lag),
            calculation.value("dayCountFraction", values.day_count),
            rate,
            self._compounding(calculation, dates, isinstance(rate, FixedRate)),
            self._exchanges(stream),
            fx_reset,
            steps_start_periods=True,
        )
        notional, steps = notionals.times(sign)
        bespoke = bespoke._replace(notional_steps=steps, rate_steps=rates.steps, first_notional=first_notional)
        return Leg(notional, rates.initial, dates.start, dates.end, terms, bespoke)

    def _additional_payment(self, payment: Element, legs: list[Leg]) -> Payment:
        """It is shown under the first leg in its currency."""
        money = payment.child("paymentAmount")
        currency = money.value("currency", currency_code)
        if adjustable := payment.find("paymentDate"):
            day, adjustment = self._references.adjustable_date(adjustable)
        else:
            day, adjustment = payment.value("adjustedPaymentDate", values.date), values.UNADJUSTED
        currencies = [leg.terms.payment.currency for leg in legs]
        terms = PaymentTerms(currency, self._discount(currency, legs), adjustment)
        leg = currencies.index(currency) if currency in currencies else 0
        return Payment(self._sign(payment) * money.value("amount", values.amount), 1.0, leg, day, terms)

    def _early_termination(self, provision: Element) -> None:
        """One that is settled in cash is at the market's value, and so leaves today's value as it is."""
        rights = provision.all("mandatoryEarlyTermination") + provision.all("optionalEarlyTermination")
        if not rights or not all(right.all("cashSettlement") for right in rights):
            provision.refuse("it has no cashSettlement, and so is an option, which cannot be priced.")
        self.warnings.append("earlyTerminationProvision is settled in cash, and is ignored.")

    def _swap(self, swap: Element) -> tuple[list[Leg], list[Payment]]:
        for provision in swap.all("earlyTerminationProvision"):
            self._early_termination(provision)
        swap.ignore("earlyTerminationProvision")
        streams = swap.all("swapStream")
        if not 0 < len(streams) <= MOST_LEGS:
            swap.refuse(f"it needs 1 to {MOST_LEGS} swapStream elements.")
        legs = list(map(self._stream, streams))
        return legs, [self._additional_payment(payment, legs) for payment in swap.all("additionalPayment")]

    def _fra(self, fra: Element) -> Leg:
        rates, calendars = self._rates, self._market.calendars
        fra.value("fraDiscounting", values.only("ISDA"))
        start = fra.value("adjustedEffectiveDate", values.date)
        end = fra.value("adjustedTerminationDate", values.date)
        if end <= start:
            fra.refuse("it does not end after it starts. Correct its dates.")
        day, adjustment = self._references.adjustable_date(fra.child("paymentDate"))
        if day != start:
            if adjust([day], adjustment, calendars)[0] != start:
                fra.child("paymentDate").refuse("an FRA can be priced only if it settles at its start.")
            adjustment = values.UNADJUSTED
        tenors = fra.all("indexTenor") or [fra.child("indexTenor")]
        conventions = rates.index(fra, tenors[0])
        notional = fra.child("notional")
        currency = notional.value("currency", currency_code)
        if conventions.is_overnight or conventions.currency != currency:
            fra.child("floatingRateIndex").refuse(f"an FRA needs a term index in {currency}.")
        index = rate_index(conventions)
        rules = names.period(index.tenor), names.roll(index.adjustment.roll), index.end_of_month
        maturity = calendars[index.adjustment.calendar].calendar.advance(date(start), *rules).serialNumber()
        is_stub = len(tenors) > 1 or abs(maturity - end) > FRA_LEEWAY
        stub = rates.stub_indexes([(fra, tenor) for tenor in tenors], currency) if is_stub else ()
        terms = LegTerms(
            Schedule(TERM, values.UNADJUSTED),
            PaymentTerms(currency, _NO_CURVE, adjustment),
            fra.value("dayCountFraction", values.day_count),
            IborRate(index, rates.fixing(fra.child("fixingDateOffset"), index), front_stub=stub),
            is_fra=True,
        )
        size = self._sign(fra, "seller", "buyer") * notional.value("amount", values.amount)
        return Leg(size, fra.value("fixedRate", rates.rate), start, end, terms, BespokeTerms())

    def _discount(self, currency: str, legs: list[Leg]) -> str:
        indexes = [leg.terms.rate.index.name for leg in legs if isinstance(leg.terms.rate, IborRate | OvernightRate)]
        resets = [leg.terms.fx_reset.currency for leg in legs if leg.terms.fx_reset]
        currencies = dict.fromkeys([*(leg.terms.payment.currency for leg in legs), *resets, currency])
        return leg_discount(self._market, currency, None, indexes, tuple(currencies))

    def _with_curves(self, leg: Leg, legs: list[Leg]) -> Leg:
        payment, reset = leg.terms.payment, leg.terms.fx_reset
        payment = payment._replace(discount=self._discount(payment.currency, legs))
        reset = reset and reset._replace(discount=self._discount(reset.currency, legs))
        return leg._replace(terms=leg.terms._replace(payment=payment, fx_reset=reset))

    def _check_initial_rates(self, product: Element) -> None:
        """Systems often write these in percent, which says more about a document than a later fault does."""
        for element in product.descendants():
            if element.name == "floatingRateCalculation":
                element.optional("initialRate", self._rates.rate, None)

    def read(self) -> tuple[list[Leg], list[Payment]]:
        trade = self._trade.element
        product = next((child for child in trade.children if child.name != "tradeHeader"), trade)
        if product.name not in ("swap", "fra"):
            product.refuse("only a swap or a fra can be priced. Leave the trade out.")
        _refuse_elements(each for each in trade.children if each.name in ("swap", "fra") and each is not product)
        _refuse_elements(element for element in trade.descendants() if element.name in _REFUSED)
        self._check_initial_rates(product)
        if self._trade.fault:
            raise InputError(self._trade.fault)
        legs, payments = self._swap(product) if product.name == "swap" else ([self._fra(product)], [])
        _refuse_elements(product.unread(_HARMLESS))
        return [self._with_curves(leg, legs) for leg in legs], payments
