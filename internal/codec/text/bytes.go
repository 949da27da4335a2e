package text

import (
	"fmt"
	"math"
)

// Bytes spells an amount of data in decimal units, such as "1.5 MB".
func Bytes[N int64 | uint64](n N) string {
	if math.Abs(float64(n)) < 1000 {
		return fmt.Sprintf("%d B", n)
	}
	amount := float64(n) / 1000
	prefixes := "kMGTPE"
	for math.Abs(amount) >= 999.95 { // which would be rounded to 1000.0
		amount /= 1000
		prefixes = prefixes[1:]
	}
	return fmt.Sprintf("%.1f %cB", amount, prefixes[0])
}
