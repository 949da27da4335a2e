package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
)

const maxFileSize = 1 << 20

// Load reads and checks a configuration file.
func Load(path string) (*Config, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	b, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, err
	}
	if len(b) > maxFileSize {
		return nil, fmt.Errorf("%s: over 1 MiB, which is too large for a configuration file", path)
	}
	return Parse(path, b)
}

// Parse is Load for a file's contents. Its error joins an *Error for each fault,
// in the order of their lines.
func Parse(file string, b []byte) (*Config, error) {
	text, line, err := normalize(b)
	if err != nil {
		return nil, &Error{File: file, Line: line, Err: err}
	}
	places := locate(text)
	var document map[string]any
	if err := toml.Unmarshal(text, &document); err != nil {
		return nil, syntaxError(file, text, err)
	}
	r := reader{Config: Default()}
	r.file = file
	r.lines = places.lines
	r.read(document)
	// Settings are compared only once each is sound, or one fault would be reported as several.
	if len(r.faults) == 0 {
		r.openListeners()
		r.keepToChosenPools()
		r.check()
	}
	if len(r.faults) == 0 {
		return r.Config, nil
	}
	slices.SortStableFunc(r.faults, func(a, b *Error) int { return cmp.Compare(a.Line, b.Line) })
	errs := make([]error, len(r.faults))
	for i, fault := range r.faults {
		errs[i] = fault
	}
	return nil, errors.Join(errs...)
}

var assignment = regexp.MustCompile(`^\s*([\w.-]+)\s*(=\s*[^\s"'\[{])?`)

func syntaxError(file string, text []byte, err error) error {
	e := &Error{File: file, Err: errors.New(strings.TrimPrefix(err.Error(), "toml: "))}
	decode, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return e
	}
	lines := strings.SplitAfter(string(text), "\n")
	row, column := decode.Position()
	e.Line = min(max(row, 1), len(lines))
	invisible := false
	// The library names only the first octet of a character, such as a curly quote.
	if line := lines[e.Line-1]; column >= 1 && column <= len(line) && line[column-1] >= utf8.RuneSelf {
		r, _ := utf8.DecodeRuneInString(line[column-1:])
		e.Err = fmt.Errorf("unexpected character %#U", r)
		invisible = !unicode.IsPrint(r)
		if invisible {
			e.Err = fmt.Errorf("%w, which does not show; delete it, or type a plain space", e.Err)
		}
	}
	before := locate([]byte(strings.Join(lines[:e.Line-1], "")))
	if m := assignment.FindStringSubmatch(lines[e.Line-1]); m != nil {
		e.Key = before.table.child(m[1])
		if _, twice := before.lines[e.Key]; m[2] != "" && !twice && !invisible {
			e.Err = fmt.Errorf("%w (text goes in straight quotes; true and false are lower case)", e.Err)
		}
	}
	return e
}

// A reader fills a Config and collects the faults that it meets.
type reader struct {
	*Config
	faults []*Error
}

func (r *reader) failf(k Key, format string, args ...any) {
	r.faults = append(r.faults, r.Blame(k, fmt.Errorf(format, args...)))
}

func (r *reader) read(document map[string]any) {
	tables := r.tables()
	for _, t := range tables[1:] {
		if v, ok := document[t.name]; ok {
			r.readTable(Key(t.name), t, v)
			if t.present != nil {
				*t.present = true
			}
			delete(document, t.name)
		}
	}
	if v, ok := document["domain"]; ok {
		r.readDomains(v)
		delete(document, "domain")
	}
	for _, kind := range serviceKinds {
		if v, ok := document[string(kind)]; ok {
			r.readServices(kind, v)
			delete(document, string(kind))
		}
	}
	r.readTable("", tables[0], document)
}

func (r *reader) readDomains(v any) {
	domains, ok := v.([]any)
	if !ok || len(domains) == 0 {
		r.failf("domain", "start each domain with [[domain]], in double brackets")
		return
	}
	r.Domains = make([]Domain, len(domains))
	for i, v := range domains {
		r.readTable(Key("domain").at(i), r.domainTable(&r.Domains[i]), v)
	}
}

func (r *reader) readTable(path Key, t table, v any) {
	entries, ok := v.(map[string]any)
	if !ok {
		r.failf(path, "%w", mismatch("a table under ["+t.name+"]", v))
		return
	}
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		k := path.child(name)
		i := slices.IndexFunc(t.settings, func(s setting) bool { return s.name == name })
		if i < 0 {
			r.failUnknown(path, t.name, name)
		} else if err := t.settings[i].value.set(entries[name]); err != nil {
			if element, ok := errors.AsType[elementError](err); ok {
				k = k.at(element.index)
			}
			r.failf(k, "%w", err)
		}
	}
}

func (r *reader) failUnknown(path Key, header, name string) {
	fault := r.Blame(path.child(name), fmt.Errorf("unknown key; %s", suggest(header, name)))
	if fault.Line == 0 { // under a header such as [domain.limits], whose path has no index
		fault.Line = r.lines[Key(header).child(name)]
	}
	r.faults = append(r.faults, fault)
}
