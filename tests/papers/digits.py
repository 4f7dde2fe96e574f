from decimal import Decimal

from pytest import approx


def digits(text):
    """Equal to each of the numbers in the text, to within half a unit of its last digit."""
    return [approx(float(n), rel=0, abs=0.5 * 10.0 ** Decimal(n).as_tuple().exponent) for n in text.split()]


def parts(values):
    """Eigenvalues as a paper lists them: a conjugate pair as its real and its imaginary part."""
    return [part for v in values if v.imag >= 0 for part in ([v.real, v.imag] if v.imag else [v.real])]
