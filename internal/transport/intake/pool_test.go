package intake

import "testing"

func TestAPoolBoundsOnlyWhatIsPastTheAllowance(t *testing.T) {
	p := NewPool("calls", 10, 100)
	first, second, small := p.Open(), p.Open(), p.Open()
	charge := func(what string, tab *Tab, n int, fits bool) {
		t.Helper()
		if err := tab.Charge(n); (err == nil) != fits {
			t.Errorf("%s: got %v", what, err)
		}
	}
	charge("part of the pool", first, 60, true)
	charge("the rest", first, 50, true)
	charge("an allowance", small, 10, true)
	charge("an octet more", second, 11, false)
	first.Settle()
	first.Settle()
	charge("a settled tab", first, 1000, true)
	second.Settle()
	charge("a stream with a gap", second, 1, false)
	charge("the whole pool again", small, 100, true)
	charge("and no more", small, 1, false)
}
