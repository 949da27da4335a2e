package gateway

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mapgw/mapgw/netcfg"
)

func TestAProvisionalChoiceIsMadeAgainUntilANameResolves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		var c chooser
		calls := 0
		c.follow(ctx, func() {
			calls++
			c.latest.Store(&choice{Choice: netcfg.Choice{Provisional: calls < 3}})
		})
		if calls != 3 {
			t.Errorf("chose %d times; want 3, of which the last is final", calls)
		}
	})
}
