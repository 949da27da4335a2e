package cluster

import (
	"bytes"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

// These octets are what running gateways send. A change must still read them.
func TestTheFormatStaysReadable(t *testing.T) {
	st, err := unmarshal[standing]([]byte("\x01" + `{"top":{"id":"7","outside":true,"priority":2,"size":3,"served":true,"started":4,"later":1},` +
		`"linked":true,"parent":"8","depth":2,"free":16,"room":30,"later":[]}`))
	want := standing{Top: rank{7, true, 2, 3, true, 4}, Linked: true, Parent: 8, Depth: 2, Free: 16, Room: 30}
	if err != nil || st != want {
		t.Errorf("got %+v, %v", st, err)
	}
	id, err := unmarshal[identity]([]byte("\x01" + `{"id":"7","generation":1,"name":"a","started":4,"priority":2,"map":"192.0.2.1:1504","t123":""}`))
	if err != nil || id != (identity{7, 1, "a", 4, 2, netip.MustParseAddrPort("192.0.2.1:1504"), netip.AddrPort{}}) {
		t.Errorf("got %+v, %v", id, err)
	}
	got := encodeEntries(entry{7, 9, "ids", []byte{5}})
	if string(got) != "\x01\x00\x00\x00\x00\x00\x00\x00\x07\x00\x00\x00\x00\x00\x00\x00\x09\x03ids\x01\x05" {
		t.Errorf("an entry is %q", got)
	}
	if _, err := decodeEntries([]byte{2}); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("another format gives %v", err)
	}
}

func FuzzEntries(f *testing.F) {
	whole := encodeEntries(entry{1, 2, keyStanding + "ops", marshal(standing{Free: 1})}, entry{1, 3, keyClaims + "0", []byte{4, 239, 1, 2, 3}})
	for i := range len(whole) + 1 {
		f.Add(whole[:i])
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		entries, err := decodeEntries(b)
		if err != nil {
			return
		}
		if again, err := decodeEntries(encodeEntries(entries...)); err != nil || !reflect.DeepEqual(again, entries) {
			t.Errorf("%v came back as %v, %v", entries, again, err)
		}
		d := newDirectory(9)
		for _, e := range entries {
			d.merge(time.Time{}, e)
			decodeClaims(e.Value)
		}
	})
}

func TestTheDirectoryKeepsTheNewestWithinBounds(t *testing.T) {
	d := newDirectory(1)
	now := time.Unix(0, 0)
	for _, c := range []struct {
		name string
		e    entry
		news bool
	}{
		{"an unknown key", entry{2, 5, "later", []byte("b")}, true},
		{"a repeat", entry{2, 5, "later", []byte("b")}, false},
		{"an older value", entry{2, 4, "later", []byte("a")}, false},
		{"our own", entry{1, 9, "later", []byte("a")}, false},
		{"too much", entry{2, 6, "later", make([]byte, maxRecordBytes)}, false},
	} {
		if d.merge(now, c.e) != c.news {
			t.Errorf("%s is news: %t", c.name, !c.news)
		}
	}
	if got := d.value(2, "later"); !bytes.Equal(got, []byte("b")) {
		t.Errorf("kept %q", got)
	}
	for id := range gatewayID(2 * maxRecords) {
		d.merge(now, entry{id, 1, keyIDs, nil})
	}
	if len(d.records) != maxRecords {
		t.Errorf("%d records", len(d.records))
	}
	d.editNodes(func(nodes map[string]peer) { nodes["b"] = peer{identity: identity{ID: 2}} })
	d.expire(now.Add(2 * recordLife))
	if len(d.records) != 1 {
		t.Errorf("%d records remain, want the live gateway's", len(d.records))
	}
}

func TestThousandsOfClaimsTravelInDatagrams(t *testing.T) {
	addrs := []netip.Addr{netip.MustParseAddr("239.192.0.1"), netip.MustParseAddr("ff15::1")}
	for len(addrs) < 2500 {
		addrs = append(addrs, addrs[len(addrs)-1].Next())
	}
	var got []netip.Addr
	for _, b := range encodeClaims(addrs) {
		if n := len(encodeEntries(entry{Key: keyClaims + "63", Value: b})); n > maxBroadcast {
			t.Errorf("a bucket has %d octets", n)
		}
		got = append(got, decodeClaims(b)...)
	}
	slices.SortFunc(got, netip.Addr.Compare)
	if !slices.Equal(got, addrs) {
		t.Errorf("%d addresses came back, of %d", len(got), len(addrs))
	}
}

func TestTheHostsOfASubnetHaveSeparateIDs(t *testing.T) {
	used := map[int]bool{}
	for host := range 256 {
		first, last := idRangeAt(netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(host)}), DefaultPort)).ids()
		for id := int(first); id <= int(last); id++ {
			if used[id] || id < firstDynamicID {
				t.Fatalf("host %d has id %d", host, id)
			}
			used[id] = true
		}
	}
	if len(used) != 256*idRangeSize {
		t.Errorf("%d ids in all", len(used))
	}
}
