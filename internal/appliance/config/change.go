package config

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
)

// Changes compares c with the settings that a gateway runs on. It returns the keys
// that differ, or an error that joins an *Error for each that needs a restart.
// Domains are matched by name.
func (c *Config) Changes(running *Config) ([]Key, error) {
	d := difference{Config: c}
	was := running.tables()
	for i, t := range c.tables() {
		if t.present != nil && *t.present != *was[i].present {
			d.refusef(Key(t.name), "to add or remove %s", t.header())
			continue
		}
		d.compare(Key(t.name), was[i], t)
	}
	if (running.Security.KeyFile == "") != (c.Security.KeyFile == "") {
		d.refusef("security.key_file", "to start or stop using a key")
	}
	if (running.Security.TLSCert == "") != (c.Security.TLSCert == "") {
		d.refusef("security.tls_cert", "to start or stop using TLS")
	}
	d.compareDomains(running.Domains)
	d.compareServices(running.Services)
	return d.changed, errors.Join(d.faults...)
}

// DomainIndex returns the place of the named domain in c.Domains, or -1.
func (c *Config) DomainIndex(name string) int {
	return slices.IndexFunc(c.Domains, func(d Domain) bool { return d.Name == name })
}

type difference struct {
	*Config
	changed []Key
	faults  []error
}

func (d *difference) refusef(k Key, format string, args ...any) {
	d.faults = append(d.faults, d.Blame(k, fmt.Errorf(format+" needs a restart", args...)))
}

func (d *difference) compare(path Key, was, now table) {
	for i, s := range now.settings {
		from := was.settings[i].value.get()
		to := s.value.get()
		switch {
		case reflect.DeepEqual(from, to):
		case s.live:
			d.changed = append(d.changed, path.child(s.name))
		default:
			d.refusef(path.child(s.name), "the change from %s to %s", quote(from), quote(to))
		}
	}
}

func (d *difference) compareDomains(running []Domain) {
	for j, was := range running {
		i := d.DomainIndex(was.Name)
		if i < 0 {
			d.refusef("domain", "to remove or rename %q", was.Name)
			continue
		}
		if j == 0 && i != 0 {
			d.refusef(DomainKey(0, "name"), "to put it before %q, which callers with no selector reach,", was.Name)
		}
		now := &d.Domains[i]
		if was.Passthrough && now.Passthrough && (was.Uplink != now.Uplink || was.TLSCA != now.TLSCA) {
			d.refusef(DomainKey(i, "uplink"), "to change the server of a passthrough domain")
		}
		d.compare(Key("domain").at(i), d.domainTable(&was), d.domainTable(now))
	}
	for i, now := range d.Domains {
		if !slices.ContainsFunc(running, func(was Domain) bool { return was.Name == now.Name }) {
			d.changed = append(d.changed, Key("domain").at(i))
		}
	}
}

func quote(v any) string {
	switch v.(type) {
	case nil:
		return "unset"
	case string, []string:
		return fmt.Sprintf("%q", v)
	}
	return fmt.Sprint(v)
}
