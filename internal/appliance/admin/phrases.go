package admin

import "fmt"

// label names a connection's peer as fully as is known, with each name passed through spell.
func label(gateway, peer string, spell func(string) string) string {
	if gateway == "" {
		return peer
	}
	return spell(gateway) + " (" + spell(peer) + ")"
}

func several[N int | uint64](n N, noun string) string {
	return fmt.Sprintf("%d %s%s", n, noun, pick(n == 1, "", "s"))
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func pick(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
