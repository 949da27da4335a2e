package main

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// The cases, as -cases names them.
const (
	caseLAN       = "lan"
	caseClean     = "clean"
	caseLoss      = "loss"
	caseSmall     = "small"
	caseChannels  = "channels"
	caseLatency   = "latency"
	caseFanOut    = "fanout"
	caseSteady    = "steady"
	caseIdle      = "idle"
	caseTerminals = "terminals"
	caseGateways  = "gateways"
	caseText      = "text"
	caseVideo     = "video"
)

const (
	megabyte     = 1_000_000
	shapedRate   = 100_000_000 // bits a second
	smallMessage = 100
	audience     = 8 // receivers, unless a case varies them
)

// A scenario is one case: a network, a load and those who take part.
type scenario struct {
	name, title string
	contenders  []string
	measure     func(*trial) figures
	// counts are the numbers of receivers, terminals or gateways to try, by default audience.
	counts    []int
	megabytes int
	message   int // 0 for a bulk message
	shaped    bool
	loss      float64
}

var viewingHosts = []int{1, 8, 30}

var scenarios = []scenario{
	{name: caseLAN, title: "Realistic LAN, unshaped", measure: measureTransfer, megabytes: 128,
		contenders: []string{mapgw, released, keyed, releasedKeyed, udpcast, uftp, norm, nats, raw}},
	{name: caseClean, title: "100 Mbit/s, clean", measure: measureTransfer, megabytes: 24, shaped: true,
		contenders: []string{mapgw, released, udpcast, uftp, norm, nats}},
	// The lab loses only UDP, so nats-server would meet no loss.
	{name: caseLoss, title: "100 Mbit/s, 5% loss at each receiver", measure: measureTransfer, megabytes: 24, shaped: true, loss: 0.05,
		contenders: []string{mapgw, released, udpcast, uftp, norm}},
	{name: caseSmall, title: "100-byte messages", measure: measureTransfer, megabytes: 40, message: smallMessage,
		contenders: []string{mapgw, released, nats}},
	{name: caseChannels, title: "100-byte messages from the Go API", measure: measureTransfer, megabytes: 20, message: smallMessage,
		contenders: []string{oneChannel, twoChannels}},
	{name: caseLatency, title: "Latency at 1,000 messages a second", measure: measureLatency, message: smallMessage,
		contenders: []string{mapgw, released, nats}},
	{name: caseFanOut, title: "Receivers", measure: measureTransfer, megabytes: 24, counts: []int{2, 64}, contenders: []string{mapgw}},
	{name: caseSteady, title: "Steady data path", measure: measureAllocations, megabytes: 512, contenders: []string{mapgw}},
	{name: caseIdle, title: "Idle gateway", measure: measureIdle, contenders: []string{mapgw}},
	{name: caseTerminals, title: "Terminals on one gateway", measure: measureTerminals, counts: []int{100, 1000}, contenders: []string{mapgw}},
	{name: caseGateways, title: "Simulated gateways", measure: measureGateways, counts: []int{100, 1000}, contenders: []string{mapgw}},
	{name: caseText, title: "Scrolling text, viewing hosts", measure: measureScreen, counts: viewingHosts, shaped: true, contenders: []string{shared, direct}},
	{name: caseVideo, title: "A video window, viewing hosts", measure: measureScreen, counts: viewingHosts, shaped: true, contenders: []string{shared, direct}},
}

// A trial is one contender's turn at a scenario, on a LAN of its own.
type trial struct {
	*testing.T
	scenario
	options   options
	contender string
	count     int
	payload   []byte // also in the file payloadPath
}

func payloadPath() string { return dataPath("payload") }

func (s scenario) sizes() []int {
	if s.counts == nil {
		return []int{audience}
	}
	return s.counts
}

// run gives the contenders turns, so that a drift in the machine's speed meets them all.
func (s scenario) run(t *testing.T, o options, r results) {
	s.message = cmp.Or(s.message, o.message)
	var payload []byte
	if s.megabytes > 0 {
		payload = makePayload(cmp.Or(o.megabytes, s.megabytes) * megabyte / s.message * s.message)
		rig.Must(t, os.WriteFile(payloadPath(), payload, 0o600))
	}
	for round := range o.rounds {
		for i := range s.contenders {
			name := s.contenders[(i+round)%len(s.contenders)]
			for _, count := range s.sizes() {
				label := fmt.Sprintf("%s/%s/%d round %d", s.name, name, count, round+1)
				t.Run(strings.ReplaceAll(label, "/", "-"), func(t *testing.T) {
					f := s.measure(&trial{T: t, scenario: s, options: o, contender: name, count: count, payload: payload})
					r.add(entry{s.name, name, count}, f)
					fmt.Printf("%-34s %s\n", label, f)
				})
			}
		}
	}
}

// makePayload gives the same incompressible octets in every run.
func makePayload(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // it never fails
	return b
}
