package transfer

import "testing"

func TestAReceiverThatTookNoDataIsNotSaidToLackMulticast(t *testing.T) {
	for traffic, want := range map[Traffic]Path{
		{}:                         NoData,
		{Unicast: 1}:               Unicast,
		{Multicast: 2, Unicast: 1}: Multicast,
	} {
		if got := accessMAP.path(traffic); got != want {
			t.Errorf("%+v has the path %q, want %q", traffic, got, want)
		}
	}
}
