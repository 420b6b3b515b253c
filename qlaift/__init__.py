from qlaift._errors import *
