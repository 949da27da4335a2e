//go:build compat

package compat

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pelletier/go-toml/v2"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// A release's own tests see to it that its full.toml sets every key.
func TestEveryConfigurationKeyMeansTheSame(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		h := lab.New(t).AddHost("gw")
		text := withRealFiles(t, old.readFile(t, "config/testdata/full.toml"), old.keygen(t, h))
		released := old.check(t, h, text)
		expectKept(t, settingsOf(t, released), settingsOf(t, today.check(t, h, text)))
		// What check prints is a configuration too, in other spellings.
		expectKept(t, settingsOf(t, released), settingsOf(t, today.check(t, h, released)))
	})
}

func TestTheReleasesPackagedConfigurationStartsAGateway(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		g := rig.NewGateway(t, lab.New(t).AddHost("gw"), old.readFile(t, "packaging/mapgw.toml"))
		g.Launch()
		g.AwaitTop(true)
		g.Stop()
	})
}

// readFile returns the one source file whose path ends as given, wherever the version keeps it.
func (v version) readFile(t *testing.T, ending string) string {
	t.Helper()
	var found []string
	rig.Must(t, filepath.WalkDir(v.source, func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "/"+ending) {
			found = append(found, path)
		}
		return err
	}))
	if len(found) != 1 {
		t.Fatalf("want one %s in %s, found %q", ending, v.name, found)
	}
	text, err := os.ReadFile(found[0])
	rig.Must(t, err)
	return string(text)
}

// keygen returns the path of a new key file.
func (v version) keygen(t *testing.T, h *lab.Host) string {
	t.Helper()
	key, err := h.Output(v.Command(t, "keygen"))
	rig.Must(t, err)
	return rig.WriteFile(t, "key", string(key))
}

// check returns the settings that the version reads from a configuration.
func (v version) check(t *testing.T, h *lab.Host, config string) string {
	t.Helper()
	out, err := h.Output(v.Command(t, "check", "--config", rig.WriteFile(t, "gw.toml", config)))
	rig.Must(t, err)
	return string(out)
}

// withRealFiles makes a configuration name files that exist, since check reads them.
func withRealFiles(t *testing.T, config, keyFile string) string {
	t.Helper()
	certificate, privateKey := selfSigned(t)
	for key, file := range map[string]string{"key_file": keyFile, "tls_cert": certificate, "tls_key": privateKey, "tls_ca": certificate} {
		line := regexp.MustCompile(`(?m)^` + key + ` = .*$`)
		config = line.ReplaceAllLiteralString(config, fmt.Sprintf("%s = %q", key, file))
	}
	return config
}

func selfSigned(t *testing.T) (certificateFile, keyFile string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	rig.Must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().AddDate(1, 0, 0)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	rig.Must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	rig.Must(t, err)
	write := func(kind string, der []byte) string {
		return rig.WriteFile(t, "tls.pem", string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	return write("CERTIFICATE", certificate), write("PRIVATE KEY", key)
}

func settingsOf(t *testing.T, config string) facts {
	t.Helper()
	var document map[string]any
	rig.Must(t, toml.Unmarshal([]byte(config), &document))
	found := facts{}
	found.addSettings("", document)
	return found
}

func (f facts) addSettings(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for key, inner := range value {
			f.addSettings(strings.TrimPrefix(path+"."+key, "."), inner)
		}
	case []any:
		for i, inner := range value {
			f.addSettings(fmt.Sprintf("%s[%d]", path, i), inner)
		}
	default:
		f.add("%s = %#v", path, value)
	}
}
