package relay

import (
	"strings"
	"testing"
)

func TestEndpointErrorsNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"127.0.0.1:5004":                  "want udp://",
		"tcp://127.0.0.1:5004":            "want udp://",
		"udp://127.0.0.1":                 "needs a port",
		"udp://127.0.0.1:65536":           "needs a port",
		"udp://:5004":                     "needs an address",
		"http://:8080/stream":             "no path",
		"http://239.1.1.1:80":             "cannot use a group",
		"udp://127.0.0.1:5004?ttl=2":      "only a group",
		"udp://239.1.1.1:5004?ttl=0":      "from 1 to 255",
		"udp://239.1.1.1:5004?pkt_size=1": "only options",
	} {
		if _, err := ParseDestination(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
	if _, err := ParseSource("http://:8080"); err == nil {
		t.Error("HTTP is taken as a source")
	}
}

func TestLoopWithinARelayIsRefused(t *testing.T) {
	for pair, loops := range map[[2]string]bool{
		{"udp://127.0.0.1:5004", "udp://localhost:5004"}:                         true,
		{"udp://:5004", "rtp://[::1]:5004"}:                                      true,
		{"udp://@239.1.1.1:5004", "udp://239.1.1.1:5004?ttl=2"}:                  true,
		{"udp://239.1.1.1:5004?interface=a", "udp://239.1.1.1:5004?interface=b"}: false,
		{"udp://:5004", "udp://192.0.2.7:5004"}:                                  false,
		{"udp://:5004", "udp://127.0.0.1:5006"}:                                  false,
		{"udp://:5004", "http://:5004"}:                                          false,
	} {
		err := Options{From: must(ParseSource(pair[0])), To: []Endpoint{must(ParseDestination(pair[1]))}}.Check()
		if (err != nil) != loops {
			t.Errorf("%v: %v", pair, err)
		}
	}
}

func FuzzEndpoint(f *testing.F) {
	f.Add("udp://[ff15::1%25eth0]:5004?interface=eth0&ttl=4")
	f.Add("http://:8080/")
	f.Fuzz(func(t *testing.T, text string) {
		e, err := parseEndpoint(text)
		if err != nil {
			return
		}
		if again, err := parseEndpoint(e.String()); err != nil || again != e {
			t.Errorf("%q prints as %q, which gives %+v, %v", text, e, again, err)
		}
	})
}

func FuzzMessages(f *testing.F) {
	f.Add([]byte("\x02time\xb1\x21sqtimessrccsrcex\x00\x01datapayload\x00\x02"))
	f.Add([]byte(routePrefix + "\x13\x8c\x7f\x00\x00\x01\x01\x02"))
	f.Fuzz(func(t *testing.T, message []byte) {
		if d, ok := parseDatagram(message); ok && !strings.Contains(string(d.payload), string(d.stream())) {
			t.Errorf("%q is no part of %q", d.stream(), d.payload)
		}
		if r, ok := parseRoute(message); ok {
			if again, _ := parseRoute(r.message()); again != r {
				t.Errorf("%v comes back as %v", r, again)
			}
		}
	})
}
