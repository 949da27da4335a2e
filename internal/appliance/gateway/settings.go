package gateway

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/mapgw/mapgw/internal/appliance/config"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/netcfg"
)

// settings are a configuration and the files that it names, all found sound. They
// never change: a reload makes new ones.
type settings struct {
	*config.Config
	keys        *mapnet.Keys
	certificate *tls.Certificate
	uplinkTLS   map[string]*tls.Config // by domain
	passwords   []string               // by service
	warnings    []error
}

// Check finds what [config.Load] cannot: faults in the files that cfg names, and
// limits that no domain can have. Like Load, it leaves the network alone.
func Check(cfg *config.Config) (warnings []error, err error) {
	s, err := prepare(cfg)
	if err != nil {
		return nil, err
	}
	// Only a warning: the interface may come later, or the file be for another machine.
	if name := cfg.Multicast.Interface; name != "" {
		if _, err := netcfg.ByName(name); err != nil {
			return append(s.warnings, cfg.Blame("multicast.interface", fmt.Errorf("%w; serve would wait for it", err))), nil
		}
	}
	return s.warnings, nil
}

// prepare does all that can fail in taking a configuration on, and changes nothing.
func prepare(cfg *config.Config) (*settings, error) {
	s := &settings{Config: cfg, uplinkTLS: map[string]*tls.Config{}}
	return s, errors.Join(s.readKeys(), s.readCertificate(), s.readAuthorities(), s.readPasswords(), s.tryDomains())
}

func (s *settings) readKeys() (err error) {
	if s.Security.KeyFile == "" {
		return nil
	}
	s.keys, err = mapnet.ReadKeys(s.Security.KeyFile)
	if err != nil {
		return s.Blame("security.key_file", err)
	}
	if warning := s.keys.Warning(); warning != "" {
		s.warnings = append(s.warnings, s.Blame("security.key_file", errors.New(warning)))
	}
	return nil
}

func (s *settings) readCertificate() error {
	if s.Security.TLSCert == "" {
		return nil
	}
	chain, err := os.ReadFile(s.Security.TLSCert)
	if err != nil {
		return s.Blame("security.tls_cert", err)
	}
	key, err := os.ReadFile(s.Security.TLSKey)
	if err != nil {
		return s.Blame("security.tls_key", err)
	}
	certificate, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return s.Blame("security.tls_cert", fmt.Errorf("%s and %s are not a certificate and its key in PEM: %w", s.Security.TLSCert, s.Security.TLSKey, err))
	}
	s.certificate = &certificate
	return nil
}

func (s *settings) readAuthorities() (faults error) {
	for i, d := range s.Domains {
		if d.TLSCA == "" {
			continue
		}
		var err error
		s.uplinkTLS[d.Name], err = Trust(d.TLSCA)
		if err != nil {
			faults = errors.Join(faults, s.Blame(config.DomainKey(i, "tls_ca"), err))
		}
	}
	return faults
}

// Trust returns a caller's TLS settings that trust only the certificates in a PEM file.
func Trust(path string) (*tls.Config, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate in PEM", path)
	}
	return &tls.Config{RootCAs: roots}, nil
}

// tryDomains hosts the domains on a provider that no one can call.
func (s *settings) tryDomains() (faults error) {
	p := mcs.NewProvider(mcs.Config{})
	for i := range s.Domains {
		if _, err := p.AddDomain(domainConfig(&s.Domains[i])); err != nil {
			faults = errors.Join(faults, s.Blame(config.DomainKey(i, "name"), err))
		}
	}
	return errors.Join(faults, p.Close(context.Background()))
}

func (s *settings) warn(log *slog.Logger) {
	for _, w := range s.warnings {
		log.Warn("unsafe setting", "cause", w)
	}
}
