package viewer

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"maps"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/mapgw/mapgw/internal/codec/rfb"
)

// An address may give freeGuesses wrong passwords at once, and then one in each guessInterval.
const (
	freeGuesses   = 10
	guessInterval = 5 * time.Second
	maxGuessers   = 1024 // further addresses count as one
)

var (
	errWrongPassword  = errors.New("the password is wrong")
	errTooManyGuesses = errors.New("too many wrong passwords have come from this address: wait a few seconds")
)

func (s *Server) authenticate(handshake rfb.ServerHandshake, from netip.Addr) error {
	var challenge rfb.Challenge
	rand.Read(challenge[:])
	want := challenge.Response(s.config.Password)
	return handshake.Authenticate(challenge, func(response [16]byte) error {
		right := subtle.ConstantTimeCompare(response[:], want[:]) == 1
		return s.guesses.judge(from, right, time.Now())
	})
}

// guesses slows the addresses that have given wrong passwords.
type guesses struct {
	mu   sync.Mutex
	left map[netip.Addr]*rate.Limiter
}

// judge refuses an address that has no guess left even if it is right, or it could go on guessing.
func (g *guesses) judge(from netip.Addr, right bool, now time.Time) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	left := g.leftTo(from, now)
	switch {
	case left.TokensAt(now) < 1:
		return errTooManyGuesses
	case right:
		return nil
	default:
		left.AllowN(now, 1)
		return errWrongPassword
	}
}

func (g *guesses) leftTo(from netip.Addr, now time.Time) *rate.Limiter {
	if g.left == nil {
		g.left = map[netip.Addr]*rate.Limiter{}
	}
	maps.DeleteFunc(g.left, func(_ netip.Addr, left *rate.Limiter) bool { return left.TokensAt(now) >= freeGuesses })
	if g.left[from] == nil && len(g.left) >= maxGuessers {
		from = netip.Addr{}
	}
	if g.left[from] == nil {
		g.left[from] = rate.NewLimiter(rate.Every(guessInterval), freeGuesses)
	}
	return g.left[from]
}
