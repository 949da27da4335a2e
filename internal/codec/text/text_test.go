package text

import (
	"slices"
	"testing"
)

func TestEachSpelling(t *testing.T) {
	for _, c := range []struct{ in, escaped, quoted, printable string }{
		{`été "2".txt`, `été "2".txt`, `été "2".txt`, `été "2".txt`},
		{"\ufffd", "\ufffd", "\ufffd", "\ufffd"},
		{"a\nb", `a\nb`, `"a\nb"`, "a\ufffdb"},
		{"\x1b[0m", `\x1b[0m`, `"\x1b[0m"`, "\ufffd[0m"},
		{"\xe9", `\xe9`, `"\xe9"`, "\ufffd"},
		{"\u202egnp", `\u202egnp`, `"\u202egnp"`, "\ufffdgnp"},
		{"\u009b", `\u009b`, `"\u009b"`, "\ufffd"},
		{"a\u00a0b", "a\u00a0b", `"a\u00a0b"`, "a\ufffdb"},
	} {
		got := []string{Escape(c.in), Escape(c.escaped), Quote(c.in), Printable(c.in)}
		want := []string{c.escaped, c.escaped, c.quoted, c.printable}
		if !slices.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", c.in, got, want)
		}
	}
}

func TestEscapeJSON(t *testing.T) {
	const want = `"é\u007f\u009b\u202e\udb40\udc41"` + "\n"
	if got := EscapeJSON([]byte("\"é\x7f\u009b\u202e\U000e0041\"\n")); string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestBytes(t *testing.T) {
	for n, want := range map[int64]string{0: "0 B", -5: "-5 B", 999: "999 B", 1000: "1.0 kB", -1500: "-1.5 kB", 999_999: "1.0 MB", 1<<63 - 1: "9.2 EB"} {
		if got := Bytes(n); got != want {
			t.Errorf("Bytes(%d) = %s, want %s", n, got, want)
		}
	}
}
