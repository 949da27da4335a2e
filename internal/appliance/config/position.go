package config

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A Key is the path of a setting, such as "listen.map" or "domain[1].uplink".
type Key string

// DomainKey is the path of a setting in the i'th [[domain]] table.
func DomainKey(i int, name string) Key { return Key("domain").at(i).child(name) }

func (k Key) at(i int) Key { return Key(fmt.Sprintf("%s[%d]", k, i)) }

func (k Key) child(name string) Key {
	if k == "" {
		return Key(name)
	}
	return k + "." + Key(name)
}

var keyIndex = regexp.MustCompile(`\[\d+\]`)

// String leaves the indexes out: a line number says the same more plainly.
func (k Key) String() string { return keyIndex.ReplaceAllString(string(k), "") }

// An Error is a fault in a configuration, and its place.
type Error struct {
	File string // empty for the built-in configuration
	Line int    // zero for a key that the file leaves at its default
	Key  Key
	Err  error
}

func (e *Error) Error() string {
	var b strings.Builder
	if e.Line > 0 {
		fmt.Fprintf(&b, "%s:%d: ", e.File, e.Line)
	} else if e.File != "" {
		fmt.Fprintf(&b, "%s: ", e.File)
	}
	if e.Key != "" {
		fmt.Fprintf(&b, "%s: ", e.Key)
	}
	return b.String() + e.Err.Error()
}

func (e *Error) Unwrap() error { return e.Err }

// Blame places err at a key, for faults that show only when a setting is used.
func (c *Config) Blame(k Key, err error) *Error {
	return &Error{File: c.file, Line: c.lines[k], Key: k, Err: err}
}

// A locator finds the line of each key and array element, which decoding forgets.
type locator struct {
	parser unstable.Parser
	lines  map[Key]int
	table  Key // the last header before the end, or before a syntax error
}

func locate(text []byte) *locator {
	l := &locator{lines: map[Key]int{}}
	l.parser.Reset(text)
	tables := map[Key]int{}
	for l.parser.NextExpression() {
		n := l.parser.Expression()
		if n.Kind == unstable.KeyValue {
			l.value(l.key(l.table, n), n.Value())
			continue
		}
		l.table = l.key("", n)
		if n.Kind == unstable.ArrayTable {
			array := l.table
			l.table = array.at(tables[array])
			tables[array]++
			l.note(l.table, n.Child())
		}
	}
	return l
}

func (l *locator) key(k Key, n *unstable.Node) Key {
	for it := n.Key(); it.Next(); {
		k = k.child(string(it.Node().Data))
		l.note(k, it.Node())
	}
	return k
}

func (l *locator) value(k Key, n *unstable.Node) {
	it := n.Children()
	for i := 0; it.Next(); i++ {
		child := it.Node()
		if n.Kind == unstable.InlineTable {
			l.value(l.key(k, child), child.Value())
			continue
		}
		if child.Raw.Length == 0 {
			l.lines[k.at(i)] = l.lines[k]
		}
		l.note(k.at(i), child)
		l.value(k.at(i), child)
	}
}

func (l *locator) note(k Key, n *unstable.Node) {
	if _, seen := l.lines[k]; !seen {
		l.lines[k] = l.parser.Shape(n.Raw).Start.Line
	}
}
