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
	caseFile      = "file"
	caseSenders   = "senders"
	caseClean     = "clean"
	caseLoss      = "loss"
	caseLossTCP   = "loss-tcp"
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
	// onRequest are those of the contenders that only -contenders or -compare brings in.
	onRequest []string
	// rounds is the number that the case takes, unless -rounds gives another.
	rounds  int
	measure func(*trial) figures
	// counts are the numbers of receivers, terminals or gateways to try, by default audience.
	counts    []int
	megabytes int
	message   int // 0 for a bulk message
	shaped    bool
	loss      float64
}

var viewingHosts = []int{1, 8, 30}

var scenarios = []scenario{
	{name: caseLAN, title: "Realistic LAN, unshaped", measure: measureTransfer, rounds: 5, megabytes: 96,
		contenders: []string{deployed, releasedDeployed, deployedKeyed, mapgw, released, keyed, releasedKeyed, udpcast, uftp, norm, nats, rawDeployed, rawKeyed, raw},
		onRequest:  []string{releasedDeployed, released, releasedKeyed}},
	{name: caseFile, title: "A file, from the command's start", measure: measureTransfer, rounds: 5, megabytes: 96,
		contenders: []string{files, releasedFiles, udpcast, rawFiles}, onRequest: []string{releasedFiles}},
	{name: caseSenders, title: "Eight hosts, deployed", measure: measureSenders, rounds: 5, megabytes: 64,
		contenders: []string{onePlain, allPlain, oneUniform, allUniform}},
	// nats-server needs eight times as long as the others here, and the link alone sets its figure.
	{name: caseClean, title: "100 Mbit/s, clean", measure: measureTransfer, rounds: 5, megabytes: 24, shaped: true,
		contenders: []string{mapgw, released, udpcast, uftp, norm, nats}, onRequest: []string{nats}},
	// Only UDP is lost, so nats-server would meet no loss.
	{name: caseLoss, title: "100 Mbit/s, 5% of UDP lost at each receiver", measure: measureTransfer, rounds: 3, megabytes: 24, shaped: true, loss: 0.05,
		contenders: []string{mapgw, released, udpcast, uftp, norm}, onRequest: []string{released, udpcast}},
	{name: caseLossTCP, title: "100 Mbit/s, 5% of UDP and TCP lost", measure: measureTransfer, rounds: 5, megabytes: 24, shaped: true, loss: 0.05,
		contenders: []string{deployed, mapgw, released, udpcast, rawPub}, onRequest: []string{released}},
	{name: caseSmall, title: "100-byte messages", measure: measureTransfer, rounds: 5, megabytes: 40, message: smallMessage,
		contenders: []string{deployed, mapgw, released, nats, dds, rawDeployed, rawPub}, onRequest: []string{released}},
	{name: caseChannels, title: "100-byte messages from the Go API", measure: measureTransfer, rounds: 3, megabytes: 20, message: smallMessage,
		contenders: []string{oneChannel, twoChannels}},
	{name: caseLatency, title: "Latency at 1,000 messages a second", measure: measureLatency, rounds: 5, message: smallMessage,
		contenders: []string{deployed, mapgw, released, nats, rawPub}, onRequest: []string{deployed, released}},
	{name: caseFanOut, title: "Receivers", measure: measureTransfer, rounds: 3, megabytes: 24, counts: []int{2, 64}, contenders: []string{mapgw}},
	{name: caseSteady, title: "Steady data path", measure: measureAllocations, rounds: 1, megabytes: 512, contenders: []string{mapgw}},
	{name: caseIdle, title: "Idle gateway", measure: measureIdle, rounds: 3, contenders: []string{mapgw, released}, onRequest: []string{released}},
	{name: caseTerminals, title: "Terminals on one gateway", measure: measureTerminals, rounds: 3, counts: []int{100, 1000},
		contenders: []string{mapgw, released}, onRequest: []string{released}},
	{name: caseGateways, title: "Simulated gateways", measure: measureGateways, rounds: 3, counts: []int{100, 1000}, contenders: []string{mapgw}},
	{name: caseText, title: "Scrolling text, viewing hosts", measure: measureScreen, rounds: 1, counts: viewingHosts, shaped: true, contenders: []string{shared, direct}},
	{name: caseVideo, title: "A video window, viewing hosts", measure: measureScreen, rounds: 1, counts: viewingHosts, shaped: true, contenders: []string{shared, direct}},
}

// A trial is one contender's turn at a scenario, on a LAN of its own.
type trial struct {
	*testing.T
	scenario
	options   options
	contender string
	count     int
	payload   []byte // also in the file payloadPath
	detail    string // for one who is tuning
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
	for round := range cmp.Or(o.rounds, s.rounds) {
		for i := range s.contenders {
			name := s.contenders[(i+round)%len(s.contenders)]
			for _, count := range s.sizes() {
				label := fmt.Sprintf("%s/%s/%d round %d", s.name, name, count, round+1)
				t.Run(strings.ReplaceAll(label, "/", "-"), func(t *testing.T) {
					turn := &trial{T: t, scenario: s, options: o, contender: name, count: count, payload: payload}
					f := turn.take()
					r.add(entry{s.name, name, count}, f)
					fmt.Printf("%-34s %s\n", label, f)
					if turn.detail != "" && !o.write {
						fmt.Printf("%-34s %s\n", "", turn.detail)
					}
				})
			}
		}
	}
}

func (t *trial) take() figures {
	if own := contenders[t.contender].measure; own != nil {
		return own(t)
	}
	return t.measure(t)
}

// makePayload gives the same incompressible octets in every run.
func makePayload(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // it never fails
	return b
}
