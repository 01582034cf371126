package label

import "strconv"

// RateUnits are those of a network file, indexed by their power of 1000.
var RateUnits = []string{"bit", "kbit", "mbit", "gbit", "tbit"}

// Rate writes bits a second for a network file: in full, where the String
// method of a rate keeps four digits.
func Rate(bits float64) string {
	power := 0
	for ; bits >= 1000 && power < len(RateUnits)-1; power++ {
		bits /= 1000
	}
	return Number(bits) + RateUnits[power]
}

// Number writes x without an exponent or the noise of binary rounding.
func Number(x float64) string {
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'g', 12, 64), 64)
	if x > 1e18 || x > 0 && x < 1e-12 {
		return strconv.FormatFloat(x, 'g', -1, 64)
	}
	return strconv.FormatFloat(x, 'f', -1, 64)
}
