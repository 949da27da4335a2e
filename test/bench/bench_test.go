package main

import (
	"bufio"
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

func TestQuantilesInterpolate(t *testing.T) {
	for _, c := range []struct {
		values  []float64
		q, want float64
	}{
		{[]float64{9, 1, 2}, 0.5, 2}, {[]float64{4, 2}, 0.5, 3}, {[]float64{7}, 0.99, 7}, {[]float64{3, 5, 1}, 1, 5},
	} {
		if got := quantile(c.values, c.q); got != c.want {
			t.Errorf("quantile(%v, %v) = %v, want %v", c.values, c.q, got, c.want)
		}
	}
	if got := quantile(nil, 0.5); !math.IsNaN(got) {
		t.Errorf("the median of nothing is %v", got)
	}
}

func unshaped(rates map[string]float64) results {
	r := results{}
	for name, rate := range rates {
		r.add(entry{caseLAN, name, audience}, figures{goodput: rate})
	}
	return r
}

func TestTargetsAreJudgedAgainstTheBestPeer(t *testing.T) {
	r := unshaped(map[string]float64{deployed: 80, mapgw: 100, keyed: 79, udpcast: 30, uftp: 40, norm: 35, nats: 90})
	table := targetTable(r)
	for _, want := range []string{"at least 3 | 2.500 | **missed** | 2.500 to 2.500 | none measured", "at least 2 | 2.000 | met", "at least 2 | 1.975 | **missed**"} {
		if !strings.Contains(table, want) {
			t.Errorf("no %q in\n%s", want, table)
		}
	}
	delete(r, entry{caseLAN, uftp, audience})
	if slices.ContainsFunc(targets(r), target.measured) {
		t.Errorf("a verdict without all the peers:\n%s", targetTable(r))
	}
}

func TestAMissIsShownBesideItsFloorAndItsRange(t *testing.T) {
	r := results{}
	for _, round := range [][]float64{{30, 30, 42}, {40, 50, 60}, {50, 40, 56}} {
		for i, name := range []string{udpcast, files, rawFiles} {
			r.add(entry{caseFile, name, audience}, figures{goodput: round[i]})
		}
	}
	if want := "at least 1.5 | 1.000 | **missed** | 0.800 to 1.250 | 1.400, which misses it too |"; !strings.Contains(targetTable(r), want) {
		t.Errorf("no %q in\n%s", want, targetTable(r))
	}
	r[entry{caseFile, rawFiles, audience}] = []figures{{goodput: 80}}
	if want := "| 2.000, which meets it |"; !strings.Contains(targetTable(r), want) {
		t.Errorf("no %q in\n%s", want, targetTable(r))
	}
}

func TestTheHeadlineNamesTheBestPeer(t *testing.T) {
	table := headlineTable(unshaped(map[string]float64{deployed: 100, udpcast: 30, uftp: 40, norm: 35}))
	if want := "| Deployed, `pub` to `sub` | MB/s | 100 (100 to 100) | UFTP: 40.00 (40.00 to 40.00) | 2.50 |\n"; !strings.HasSuffix(table, want) {
		t.Errorf("want only the row %q in\n%s", want, table)
	}
}

func TestSeveralSendersMayOnlyBeInterleaved(t *testing.T) {
	parts := [][]byte{[]byte("ab"), []byte("xy")}
	if order, err := readOrder(strings.NewReader("axyb"), parts, 1); err != nil || !slices.Equal(order, []int{0, 1, 1, 0}) {
		t.Errorf("got %v and %v", order, err)
	}
	for _, got := range []string{"baxy", "axy", "axybb", "axzb", ""} {
		if _, err := readOrder(strings.NewReader(got), parts, 1); err == nil {
			t.Errorf("%q was accepted", got)
		}
	}
}

func TestSharesCountUntilTheFirstSenderHasFinished(t *testing.T) {
	got := shareFigures([][]int{{0, 1, 0, 0, 1, 0, 1, 1}}, 2)
	if want := (figures{firstShare: 75, firstShare + 1: 25, leastShare: 0.5}); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTimesAndRatesAreReadFromOtherPrograms(t *testing.T) {
	u, err := parseStat("7 (a) b) S 1 7 7 0 -1 4194560 90 0 0 0 12 345 6 7 20 0")
	if err != nil || u.user != 120*time.Millisecond || u.system != 3450*time.Millisecond {
		t.Errorf("got %+v and %v", u, err)
	}
	if _, err := parseStat("7 (a) S"); err == nil {
		t.Error("times from a line that has none")
	}
	const report = "[9] 2.000  size 100 total 900 lost %d delta 500 lost 0 rate 0.50 kS/s 0.40 Mb/s (0.05 kS/s 0.04 Mb/s)\n"
	if rates, err := parseDDS(fmt.Sprintf(report, 0)); err != nil || !slices.Equal(rates, []float64{500}) {
		t.Errorf("got %v and %v", rates, err)
	}
	if _, err := parseDDS(fmt.Sprintf(report, 3)); err == nil {
		t.Error("a rate from a subscriber that lost messages")
	}
}

func TestChartIsToScale(t *testing.T) {
	var svg struct {
		Rects []struct {
			Width string `xml:"width,attr"`
		} `xml:"rect"`
	}
	if err := xml.Unmarshal([]byte(chart(unshaped(map[string]float64{mapgw: 50, raw: 100}))), &svg); err != nil {
		t.Fatal(err)
	}
	if len(svg.Rects) != 3 || svg.Rects[1].Width != "245.0" || svg.Rects[2].Width != "490.0" {
		t.Errorf("got the rectangles %v, want a background and bars of 245 and 490", svg.Rects)
	}
}

func TestSpliceKeepsTheRest(t *testing.T) {
	got, err := splice("a\n"+beginMarker+"old\n"+endMarker+"b\n", "new\n")
	if want := "a\n" + beginMarker + "new\n" + endMarker + "b\n"; got != want || err != nil {
		t.Errorf("got %q and %v, want %q", got, err, want)
	}
	for _, page := range []string{"", beginMarker, endMarker, endMarker + beginMarker} {
		if _, err := splice(page, ""); err == nil {
			t.Errorf("%q was accepted", page)
		}
	}
	page, err := os.ReadFile("../../docs/performance.md")
	if err == nil {
		_, err = splice(string(page), "")
	}
	if err != nil {
		t.Error(err)
	}
}

func TestVerificationFindsEveryFault(t *testing.T) {
	payload := makePayload(3 * rawDatagram)
	a, b, c := payload[:rawDatagram], payload[rawDatagram:2*rawDatagram], payload[2*rawDatagram:]
	changed := slices.Clone(payload)
	changed[len(changed)-1]++
	for name, x := range map[string]struct {
		got              []byte
		whole, datagrams bool
	}{
		"right":     {payload, true, true},
		"lost":      {slices.Concat(a, b), false, true},
		"reordered": {slices.Concat(a, c, b), false, true},
		"repeated":  {slices.Concat(a, b, c, c), false, false},
		"changed":   {changed, false, false},
		"cut":       {payload[:len(payload)-1], false, false},
		"empty":     {nil, false, false},
	} {
		if err := verifyCopy(iotest.HalfReader(bytes.NewReader(x.got)), payload); (err == nil) != x.whole {
			t.Errorf("%s, as a copy: %v", name, err)
		}
		if err := verifyDatagrams(bytes.NewReader(x.got), payload, rawDatagram); (err == nil) != x.datagrams {
			t.Errorf("%s, as datagrams: %v", name, err)
		}
	}
	if _, err := timeArrivals(bytes.NewReader(changed), payload, rawDatagram); err == nil {
		t.Error("a changed message was timed")
	}
}

type script struct {
	io.Reader
	io.Writer
}

func TestTheNATSClientSpeaksItsProtocol(t *testing.T) {
	var said, printed strings.Builder
	err := natsPublish(script{strings.NewReader("INFO {}\r\nPONG\r\n"), &said}, strings.NewReader("abcd"), 2)
	if want := "PUB b 2\r\nab\r\nPUB b 2\r\ncd\r\nPING\r\n"; err != nil || said.String() != want {
		t.Errorf("the publisher said %q and gave %v, want %q", &said, err, want)
	}
	said.Reset()
	server := iotest.OneByteReader(strings.NewReader("MSG b 1 3\r\na\r\n\r\nPING\r\nMSG b 1 1\r\nb\r\n-ERR 'Slow Consumer'\r\n"))
	err = natsRead(script{server, &said}, &printed)
	if err == nil || !strings.Contains(err.Error(), "Slow Consumer") || printed.String() != "a\r\nb" || said.String() != "PONG\r\n" {
		t.Errorf("the subscriber printed %q, said %q and gave %v", &printed, &said, err)
	}
}

func TestFiguresAreReadFromBenchmarksAndMetrics(t *testing.T) {
	const line = "BenchmarkGateways/100-2 \t 5\t 1200 ns/op\t 34.5 B/gateway\nPASS\n"
	if got, err := parseBenchmark(line, "B/gateway"); got != 34.5 || err != nil {
		t.Errorf("B/gateway: %v, %v", got, err)
	}
	if _, err := parseBenchmark("PASS\n", "ns/op"); err == nil {
		t.Error("a figure from no benchmark")
	}
	if got, err := parseMetric("# HELP a x\na_b 1\na 1.5e+06\n", "a"); got != 1.5e6 || err != nil {
		t.Errorf("metric: %v, %v", got, err)
	}
}

func TestOnlyAWholeRunWritesThePageAndBadFlagsAreRefused(t *testing.T) {
	for line, write := range map[string]bool{"": true, "-rounds 5": true, "-n": false, "-compare": false, "-cases lan": false, "-contenders nats": false, "-profile p": false, "-binary /bin/sh": false, "-baseline /bin/sh": false} {
		if o, err := parseOptions(strings.Fields(line), io.Discard); err != nil || o.write != write {
			t.Errorf("%q: writes %t, error %v", line, o.write, err)
		}
	}
	for _, line := range []string{"-cases wan", "-rounds 0", "-mb 501", "-message 1", "-duration 1h", "lan", "-compare -cases steady", "-binary /no/such/program", "-cases idle -contenders norm"} {
		if _, err := parseOptions(strings.Fields(line), io.Discard); err == nil {
			t.Errorf("%q was accepted", line)
		}
	}
}

// The run inside the lab, which writes the page, is always told which build to measure.
func TestAPlainRunWritesThePageWhateverTheBuild(t *testing.T) {
	t.Setenv("MAPGW_BINARY", "mapgw")
	if o, err := parseOptions(nil, io.Discard); err != nil || !o.write {
		t.Errorf("write: %t, %v", o.write, err)
	}
}

func TestCompareRunsOnlyPairsOfTodayAndTheRelease(t *testing.T) {
	var got []string
	for _, s := range (options{compare: true}).scenarios() {
		got = append(got, s.name+": "+strings.Join(s.contenders, " "))
	}
	want := []string{
		"lan: deployed release-deployed mapgw release mapgw-key release-key", "file: send release-send", "clean: mapgw release",
		"loss: mapgw release", "loss-tcp: mapgw release", "small: mapgw release", "latency: mapgw release", "idle: mapgw release", "terminals: mapgw release",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRatiosAreTodayOverTheRelease(t *testing.T) {
	table := ratioTable(unshaped(map[string]float64{mapgw: 150, released: 200, keyed: 100}), options{})
	want := "| lan | mapgw | MB/s | 150 (150 to 150) | 200 (200 to 200) | 0.750 |\n"
	if !strings.HasSuffix(table, want) {
		t.Errorf("want only the row %q in\n%s", want, table)
	}
}

func TestChannelsArePrintedInTurnWhicheverComesFirst(t *testing.T) {
	var printed strings.Builder
	turns := interleaver{out: bufio.NewWriter(&printed), size: 1, waiting: make([]bytes.Buffer, 2)}
	for _, letter := range []byte("bdacg") {
		turns.add(int(letter-'a')%2, []byte{letter})
	}
	if err := turns.out.Flush(); err != nil || printed.String() != "abcdg" {
		t.Errorf("printed %q: %v", &printed, err)
	}
}

func TestMissingPeersAreNamed(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	err := checkInstalled(options{contenders: []string{mapgw, norm}})
	if err == nil || !strings.Contains(err.Error(), "apt-get install libnorm-dev g++`") {
		t.Errorf("got %v, want the command that installs NORM alone", err)
	}
}
