package domain

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

var update = flag.Bool("update", false, "rewrite the traces in testdata")

// TestScripts runs the scenarios in testdata. An unindented line is a command,
// and the indented lines after it are the trace that it must produce.
//
//	provider NAME [ids=FIRST] [version=N] [height=N] [users=N] [tokens=N] [caps=ID,ID]
//	connect LOWER HIGHER [from-above]
//	cut NAME NAME       the first closes its connection to the second
//	attach USER NAME    USER is a lower-case name
//	USER VERB ARGS      see script.request
//	step FROM TO [N]    deliver one PDU on a connection, or N
//	run                 deliver all, oldest first
//	show NAME ...       print information bases
//	quiet, loud         leave the trace out, or put it back
func TestScripts(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatal("no scripts:", err)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			text, err := os.ReadFile(file)
			must(t, err)
			want := strings.Split(strings.TrimSuffix(string(text), "\n"), "\n")
			s := &script{network: network{t: t}, users: map[string]*actor{}}
			s.do([]string{"loud"})
			for _, line := range want {
				if strings.HasPrefix(line, " ") {
					continue
				}
				s.out = append(s.out, line)
				if line != "" && line[0] != '#' {
					s.do(strings.Fields(line))
				}
			}
			if *update {
				must(t, os.WriteFile(file, []byte(strings.Join(s.out, "\n")+"\n"), 0o644))
				return
			}
			got, want := append(s.out, "(end)"), append(want, "(end)") //nolint:gocritic // neither is used again
			for i := range want {
				if got[i] != want[i] {
					t.Fatalf("%s:%d:\n got %s\nwant %s", file, i+1, got[i], want[i])
				}
			}
		})
	}
}

type script struct {
	network
	users map[string]*actor
	out   []string
}

// An actor is a script's attachment.
type actor struct {
	s    *script
	name string
	node *node
	link *Link
	id   userID
}

func (a *actor) SendControl(p mcspdu.PDU) {
	if c, ok := p.(*mcspdu.AttachUserConfirm); ok {
		a.id = c.Initiator
	}
	a.s.log("%s > %s  %s", a.node.name, a.name, shown{p})
}

func (a *actor) SendData(r *Run) {
	for _, d := range r.PDUs {
		d.Indication = r.Indication
		a.SendControl(&d)
	}
}

func (a *actor) Close(cause error) { a.s.log("%s closes %s: %v", a.node.name, a.name, cause) }

func (s *script) node(name string) *node {
	i := slices.IndexFunc(s.nodes, func(n *node) bool { return n.name == name })
	if i < 0 {
		s.t.Fatalf("no provider %q", name)
	}
	return s.nodes[i]
}

// number reads a number, or a user's name for its id.
func (s *script) number(word string) int {
	if a := s.users[word]; a != nil {
		return int(a.id)
	}
	n, err := strconv.Atoi(word)
	must(s.t, err)
	return n
}

func (s *script) do(words []string) {
	switch args := words[1:]; words[0] {
	case "quiet":
		s.trace = nil
	case "loud":
		s.trace = func(format string, args ...any) { s.out = append(s.out, "    "+fmt.Sprintf(format, args...)) }
	case "provider":
		s.add(args[0], s.config(args[1:]))
	case "connect":
		if err := s.connect(s.node(args[0]), s.node(args[1]), len(args) > 2); err != nil {
			s.log("refused: %v", err)
		}
	case "cut":
		for _, e := range s.ends {
			if e.node.name == args[0] && e.peer.node.name == args[1] {
				e.cut()
			}
		}
	case "attach":
		a := &actor{s: s, name: args[0], node: s.node(args[1])}
		a.link = a.node.Attach(a)
		s.users[a.name] = a
		s.feed(a.node, a.link, &mcspdu.AttachUserRequest{})
	case "step":
		for range s.number(append(args, "1")[2]) {
			if !s.step(func(a arrival) bool { return a.to.peer.node.name == args[0] && a.to.node.name == args[1] }) {
				s.t.Fatalf("nothing is on its way from %s to %s", args[0], args[1])
			}
		}
	case "run":
		s.run()
	case "show":
		for _, name := range args {
			snapshot := s.node(name).Snapshot()
			s.log("%s: height=%d %s", name, snapshot.Height, cmp.Or(base(snapshot), "empty"))
		}
	default:
		a := s.users[words[0]]
		if a == nil {
			s.t.Fatalf("no command or user %q", words[0])
		}
		s.feed(a.node, a.link, s.request(a.id, args[0], args[1:]))
	}
}

func (s *script) config(options []string) Config {
	cfg := Config{Maximum: parameters{ProtocolVersion: 2}}
	for _, option := range options {
		switch key, value, _ := strings.Cut(option, "="); key {
		case "ids":
			cfg.FirstID = channelID(s.number(value))
		case "version":
			cfg.Minimum.ProtocolVersion = 1
			cfg.Maximum.ProtocolVersion = s.number(value)
		case "height":
			cfg.Target.MaxHeight = s.number(value)
		case "users":
			cfg.Target.MaxUserIDs = s.number(value)
		case "tokens":
			cfg.Target.MaxTokenIDs = s.number(value)
		case "caps": // an odd id is partial, an even one global
			for word := range strings.SplitSeq(value, ",") {
				id := s.number(word)
				cfg.Capabilities = append(cfg.Capabilities, mcspdu.RequestCapability{
					ID: capabilityID{Standard: uint16(id)}, Participation: mcspdu.Participation(id % 2),
				})
			}
		default:
			s.t.Fatalf("no option %q", key)
		}
	}
	return cfg
}

func (s *script) request(u userID, verb string, args []string) mcspdu.PDU {
	switch verb {
	case "detach":
		return &mcspdu.DetachUserRequest{Reason: mcspdu.ReasonUserRequested, Users: []userID{u}}
	case "convene":
		return &mcspdu.ChannelConveneRequest{Initiator: u}
	}
	channel := channelID(s.number(args[0]))
	token := tokenID(s.number(args[0]))
	if verb == "send" || verb == "uniform" {
		return &mcspdu.Data{Uniform: verb == "uniform", Initiator: u, Channel: channel, Begin: true, End: true, UserData: []byte(args[1])}
	}
	var users []userID
	for _, word := range args[1:] {
		users = append(users, userID(s.number(word)))
	}
	p := map[string]mcspdu.PDU{
		"join":    &mcspdu.ChannelJoinRequest{Initiator: u, Channel: channel},
		"leave":   &mcspdu.ChannelLeaveRequest{Channels: []channelID{channel}},
		"disband": &mcspdu.ChannelDisbandRequest{Initiator: u, Channel: channel},
		"admit":   &mcspdu.ChannelAdmitRequest{Initiator: u, Channel: channel, Users: users},
		"expel":   &mcspdu.ChannelExpelRequest{Initiator: u, Channel: channel, Users: users},
		"grab":    &mcspdu.TokenGrabRequest{Initiator: u, Token: token},
		"inhibit": &mcspdu.TokenInhibitRequest{Initiator: u, Token: token},
		"give":    &mcspdu.TokenGiveRequest{Initiator: u, Token: token, Recipient: append(users, 0)[0]},
		"accept":  &mcspdu.TokenGiveResponse{Recipient: u, Token: token},
		"decline": &mcspdu.TokenGiveResponse{Result: mcspdu.ResultUserRejected, Recipient: u, Token: token},
		"please":  &mcspdu.TokenPleaseRequest{Initiator: u, Token: token},
		"release": &mcspdu.TokenReleaseRequest{Initiator: u, Token: token},
		"test":    &mcspdu.TokenTestRequest{Initiator: u, Token: token},
	}[verb]
	if p == nil {
		s.t.Fatalf("no verb %q", verb)
	}
	return p
}

// base prints the users, channels and tokens of a snapshot.
func base(s Snapshot) string {
	return fields(reflect.ValueOf(Snapshot{Users: s.Users, Channels: s.Channels, Tokens: s.Tokens}))
}
