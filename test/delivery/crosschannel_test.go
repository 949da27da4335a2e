package delivery

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
)

func loseEverywhere(site *rig.Site, share float64) {
	for _, g := range site.Gateways {
		g.Lose(share)
	}
}

func TestOneSendersOrderHoldsAcrossChannelsUnderLoss(t *testing.T) {
	for name, mode := range map[string]mcs.Mode{"plain": 0, "uniform": mcs.Uniform} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSite(t, tree)
			sender := attachUser(t, site.Gateways[lastLeaf])
			addressed, other := attachUser(t, site.Gateways[leaf], 5, 6), attachUser(t, site.Gateways[top], 5, 6)
			for _, c := range []mcs.ChannelID{5, 6} {
				sender.reachMulticast(c, []labUser{addressed, other}, site.Gateways[leaf:leaf+1], mode)
			}
			loseEverywhere(site, 0.02)

			// Each round is one batch or a few, so both turns within packets and barriers occur.
			const messages, round = 2000, 20
			channels := []mcs.ChannelID{5, 6, addressed.ID().Channel()}
			text := func(i int) string { return fmt.Sprint(i, strings.Repeat(".", i%7*300)) }
			for first := 0; first < messages; first += round {
				for i := first; i < first+round; i++ {
					sender.say(channels[i%3], text(i), mode)
				}
				for i := first; i < first+round; i++ {
					addressed.expect(text(i))
					if i%3 != 2 {
						other.expect(text(i))
					}
				}
			}
			if g := site.Gateways[leaf]; g.Dropped() == 0 || g.Path(5) != rig.Multicast {
				t.Errorf("the receiver lost %d datagrams, and is on %s", g.Dropped(), g.Path(5))
			}
		})
	}
}

func TestAnAnswerNeverOvertakesItsQuestion(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, star)
	asker, answerer := attachUser(t, site.Gateways[1]), attachUser(t, site.Gateways[2], 5)
	listener := attachUser(t, site.Gateways[3], 5, 6)
	asker.reachMulticast(5, []labUser{answerer, listener}, site.Gateways[2:4])
	answerer.reachMulticast(6, []labUser{listener}, site.Gateways[3:4])
	site.Gateways[3].Lose(0.1)
	for range 200 {
		asker.say(5, "question")
		answerer.expect("question")
		answerer.say(6, "answer")
		listener.expect("question")
		listener.expect("answer")
	}
}

func TestAnExpelledUserGetsNothingSentLater(t *testing.T) {
	t.Parallel()
	for _, keyed := range []bool{false, true} {
		t.Run(fmt.Sprint("key=", keyed), func(t *testing.T) {
			t.Parallel()
			site := newSiteWithKey(t, star, keyed)
			manager, member := attachUser(t, site.Gateways[1]), attachUser(t, site.Gateways[2], 5)
			manager.reachMulticast(5, []labUser{member}, site.Gateways[2:3], mcs.Top)
			private, err := manager.Convene(manager.ctx)
			rig.Must(t, err)
			site.Gateways[2].Lose(0.02)
			for range 1000 {
				rig.Must(t, manager.Admit(manager.ctx, private, member.ID()))
				nextEvent[*mcs.Admitted](member)
				rig.Must(t, member.Join(member.ctx, private))
				manager.say(private, "before", mcs.Top)
				manager.say(5, "public", mcs.Top)
				rig.Must(t, manager.Expel(manager.ctx, private, member.ID()))
				manager.say(private, "secret", mcs.Top)
				manager.say(member.ID().Channel(), "end of the round", mcs.Top)
				member.expect("before")
				member.expect("public")
				member.expect("end of the round")
			}
		})
	}
}

func TestTheNextHolderOfATokenNeverOvertakesFlushedData(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, tree)
	holders := []labUser{attachUser(t, site.Gateways[top]), attachUser(t, site.Gateways[lastLeaf])}
	listener := attachUser(t, site.Gateways[leaf], 5)
	for _, u := range holders {
		u.reachMulticast(5, []labUser{listener}, site.Gateways[leaf:leaf+1])
	}
	loseEverywhere(site, 0.02)
	rig.Must(t, holders[0].Grab(holders[0].ctx, 1))
	text := func(round, i int) string { return fmt.Sprint(round, i, strings.Repeat(".", 1000)) }
	const rounds, messages = 100, 20
	for round := range rounds {
		holder, next := holders[round%2], holders[1-round%2]
		for i := range messages {
			holder.say(5, text(round, i))
		}
		rig.Must(t, holder.Flush(holder.ctx))
		given := make(chan error)
		go func() { given <- holder.Give(holder.ctx, 1, next.ID()) }()
		nextEvent[*mcs.TokenOffered](next)
		rig.Must(t, next.Accept(next.ctx, 1))
		next.say(5, "my turn")
		rig.Must(t, <-given)
		for i := range messages {
			listener.expect(text(round, i))
		}
		listener.expect("my turn")
	}
}
