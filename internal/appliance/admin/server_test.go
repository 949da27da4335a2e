package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

func TestHealthGivesEveryReason(t *testing.T) {
	s := sample()
	server := NewServer(configFor(&s))
	s.RefusedReload = "the old settings still work"
	s.Interfaces = append(s.Interfaces, mapnet.InterfaceStatus{Name: "eth9", Error: "gone"})
	expect(t, get(t, server, "/healthz", http.StatusOK), `\Aok\n\z`)

	s.Problems = []string{"no peer answers"}
	s.Interfaces[0].Error = "port taken"
	s.Domains[0].Uplink = Uplink{UplinkDown, "map://top", "refused"}
	expect(t, get(t, server, "/healthz", http.StatusServiceUnavailable),
		`\Ano peer answers\nno multicast on eth0: port taken\ndomain ops: uplink map://top down: refused\n\z`)
	expect(t, get(t, server, "/metrics", http.StatusOK), `^mapgw_healthy 0$`, `^mapgw_config_last_reload_successful 0$`, `^mapgw_uplink_down{domain="ops"} 1$`)
}

func TestAStuckGatewaySaysSo(t *testing.T) {
	cfg := configFor(nil)
	cfg.Status = func(context.Context) (Status, error) { return Status{}, errors.New("domain ops: stuck") }
	server := NewServer(cfg)
	for path, code := range map[string]int{"/healthz": 503, "/status": 503, "/tree": 503, "/metrics": 500} {
		expect(t, get(t, server, path, code), "domain ops: stuck")
	}
	expect(t, string(server.Summary(t.Context())), "domain ops: stuck")
	get(t, server, "/", http.StatusOK)
	get(t, server, "/page/none.js", http.StatusNotFound)
}

func TestFetchLosesNothingThatIsShown(t *testing.T) {
	s := sample()
	got, err := Fetch(t.Context(), listen(t, NewServer(configFor(&s)).Handler))
	if err != nil || tables(t, got, true) != tables(t, s, true) {
		t.Errorf("%v\n%s", err, tables(t, got, true))
	}
	if _, err := Fetch(t.Context(), listen(t, http.NotFoundHandler())); err == nil || !strings.Contains(err.Error(), "404") {
		t.Errorf("another server: %v", err)
	}
}

func TestListsAreNeverNull(t *testing.T) {
	s := Status{Cluster: []Member{{}}, Domains: []Domain{{}, {MAP: MAP{Flows: []mapnet.FlowStatus{{}}}}}}
	for _, path := range []string{"/status", "/tree"} {
		if body := get(t, NewServer(configFor(&s)), path, http.StatusOK); strings.Contains(strings.ReplaceAll(body, `"traffic":null`, ""), "null") {
			t.Error(body)
		}
	}
}

// spoil appends to every text that v holds.
func spoil(v reflect.Value, suffix string) {
	switch v.Kind() {
	case reflect.String:
		if v.CanSet() && v.Len() > 0 && v.Type().Name() == "string" {
			v.SetString(v.String() + suffix)
		}
	case reflect.Struct:
		for i := range v.NumField() {
			spoil(v.Field(i), suffix)
		}
	case reflect.Slice:
		for i := range v.Len() {
			spoil(v.Index(i), suffix)
		}
	default:
	}
}

func TestNamesStayText(t *testing.T) {
	for _, suffix := range []string{"\x1b[2J", "\u009b2J", "\u202e", "\x7f", "\x9b\xff", "\t", "\r", "\nforged", "\U000e0041"} {
		s := sample()
		s.Problems = []string{"a"}
		s.RefusedReload = "b"
		s.Keys = []string{"c"}
		s.Domains[0].Uplink = Uplink{UplinkDown, "d", "e"}
		s.Domains[0].Position.Error = "f"
		spoil(reflect.ValueOf(&s).Elem(), suffix)
		server := NewServer(configFor(&s))
		for _, text := range []string{
			get(t, server, "/status", 200), get(t, server, "/tree", 200), get(t, server, "/metrics", 200), get(t, server, "/healthz", 503), tables(t, s, true),
		} {
			if !utf8.ValidString(text) || strings.Contains(text, "\nforged") || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
				t.Errorf("%q got through:\n%q", suffix, text)
			}
		}
		if got, err := Fetch(t.Context(), listen(t, server.Handler)); err != nil || (utf8.ValidString(suffix) && got.Name != s.Name) {
			t.Errorf("JSON turned %q into %q, %v", s.Name, got.Name, err)
		}
	}
}

func TestChangeGroup(t *testing.T) {
	cfg := configFor(nil)
	cfg.Group = func(_ context.Context, domain string, channel mcs.ChannelID, action GroupAction) error {
		if domain == "a&b" && channel == 7 && action == GroupDisable {
			return nil
		}
		return fmt.Errorf("channel %d: %w", channel, mapnet.ErrNoGroup)
	}
	at := listen(t, NewServer(cfg).Handler)
	if err := ChangeGroup(t.Context(), at, "a&b", 7, GroupDisable); err != nil {
		t.Error(err)
	}
	expect(t, fmt.Sprint(ChangeGroup(t.Context(), at, "", 8, GroupRemove)), `404 .*channel 8`)
	expect(t, fmt.Sprint(ChangeGroup(t.Context(), at, "", 0, GroupEnable)), `400 .*from 1 to 65535`)
	expect(t, fmt.Sprint(ChangeGroup(t.Context(), at, "", 7, "drop")), `400 .*"drop" is not remove`)
}
