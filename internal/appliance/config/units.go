package config

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A comma is not part of a quantity: "1,500" has two readings.
var quantity = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*([A-Za-z]*)$`)

var sizeUnits = map[string]int64{
	"": 1, "b": 1, "byte": 1, "bytes": 1, "octet": 1, "octets": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30,
	"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30,
}

var bitUnits = map[string]int64{"bit": 1, "kbit": 1e3, "mbit": 1e6, "gbit": 1e9}

func parseCount(s string) (int64, error) {
	n, err := strconv.ParseInt(strings.TrimSpace(s), 10, 64)
	if err != nil {
		return 0, mismatch("a whole number", s)
	}
	return n, nil
}

func parsePercent(s string) (int64, error) {
	return parseCount(strings.TrimSuffix(strings.TrimSpace(s), "%"))
}

// ParseSize reads a number of octets, such as "1400", "16 KiB" or "1.5MB".
func ParseSize(s string) (int64, error) {
	if n, ok := scale(s, sizeUnits); ok {
		return n, nil
	}
	return 0, fmt.Errorf(`%q is not a whole number of octets (write it like 1400, "16 KiB" or "32kB")`, s)
}

// ParseRate reads a rate such as "8 kB/s" or "100Mbps", and returns octets a second.
func ParseRate(s string) (int64, error) {
	amount := strings.TrimSpace(s)
	for _, per := range []string{"/s", "ps"} {
		amount = strings.TrimSuffix(amount, per)
	}
	if strings.HasSuffix(amount, "b") { // as in "kb/s" and "Mbps"
		amount += "it"
	}
	if bits, ok := scale(amount, bitUnits); ok {
		return bits / 8, nil
	}
	if n, ok := scale(amount, sizeUnits); ok {
		return n, nil
	}
	return 0, fmt.Errorf(`%q is not a rate (write it like 8000, "8 kB/s" or "64 kbit/s")`, s)
}

func scale(s string, units map[string]int64) (int64, bool) {
	m := quantity.FindStringSubmatch(strings.TrimSpace(s))
	if m == nil {
		return 0, false
	}
	unit, known := units[strings.ToLower(m[2])]
	n, ok := new(big.Rat).SetString(m[1])
	// With no unit to scale it, the point of "16.000" can only mark thousands.
	marksThousands := unit == 1 && strings.Contains(m[1], ".")
	if !known || !ok || marksThousands {
		return 0, false
	}
	n.Mul(n, big.NewRat(unit, 1))
	return n.Num().Int64(), n.IsInt() && n.Num().IsInt64()
}

var (
	word          = regexp.MustCompile(`\s*[a-z]+\s*`)
	durationUnits = map[string]string{
		"msec": "ms", "millisecond": "ms",
		"sec": "s", "second": "s",
		"min": "m", "minute": "m",
		"hr": "h", "hour": "h",
	}
)

func parseDuration(s string) (time.Duration, error) {
	short := word.ReplaceAllStringFunc(strings.ToLower(strings.TrimSpace(s)), func(w string) string {
		w = strings.TrimSpace(w)
		if unit, ok := durationUnits[strings.TrimSuffix(w, "s")]; ok {
			return unit
		}
		return w
	})
	d, err := time.ParseDuration(short)
	if err != nil {
		return 0, fmt.Errorf(`%q is not a duration (write it with a unit, like "10s", "500 ms" or "2 min")`, s)
	}
	if d <= 0 {
		return 0, fmt.Errorf("%q is out of range (want more than zero)", s)
	}
	return d, nil
}

// longestPlaceTimeout keeps a start within the 90 s that systemd allows by default.
const longestPlaceTimeout = time.Minute

func parsePlaceTimeout(s string) (time.Duration, error) {
	d, err := parseDuration(s)
	if err == nil && d > longestPlaceTimeout {
		err = fmt.Errorf("%q is out of range (want at most %v)", s, longestPlaceTimeout)
	}
	return d, err
}

func parseQueryInterval(s string) (time.Duration, error) {
	d, err := parseDuration(s)
	if err == nil && (d < time.Second || d > time.Hour) {
		err = fmt.Errorf("%q is out of range (want 1s to 1h)", s)
	}
	return d, err
}
