package config

import (
	"bytes"
	"fmt"

	"github.com/pelletier/go-toml/v2"
)

// TOML returns the effective settings as a file that reads back the same.
func (c *Config) TOML() ([]byte, error) {
	tables := c.tables()
	for i := range c.Domains {
		tables = append(tables, c.domainTable(&c.Domains[i]))
	}
	for i := range c.Services {
		tables = append(tables, c.serviceTable(&c.Services[i]))
	}
	var b bytes.Buffer
	for _, t := range tables {
		if t.present != nil && !*t.present {
			fmt.Fprintf(&b, "\n# %s: off\n", t.header())
			continue
		}
		if t.name != "" {
			fmt.Fprintf(&b, "\n%s\n", t.header())
		}
		for _, s := range t.settings {
			if v := s.value.get(); v != nil {
				if err := toml.NewEncoder(&b).Encode(map[string]any{s.name: v}); err != nil {
					return nil, err
				}
			} else if s.unset != "" {
				fmt.Fprintf(&b, "# %s: %s\n", s.name, s.unset)
			}
		}
	}
	return b.Bytes(), nil
}
