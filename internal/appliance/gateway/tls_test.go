package gateway

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/mcs"
)

// certify writes a new self-signed certificate for 127.0.0.1, and its key.
func certify(t *testing.T, certPath, keyPath string) {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	must(t, os.WriteFile(certPath, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600))
	must(t, os.WriteFile(keyPath, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
}

func TestTerminalsAndUplinksUseTLSAndFollowARenewal(t *testing.T) {
	cert, key := filepath.Join(t.TempDir(), "cert"), filepath.Join(t.TempDir(), "key")
	certify(t, cert, key)
	topText := freePorts + fmt.Sprintf("security = {tls_cert = %q, tls_key = %q}\n", cert, key) + ops
	top := start(t, topText)
	if admits(t, top, "") {
		t.Error("a terminal without TLS was admitted")
	}
	trust, err := Trust(cert)
	must(t, err)
	above, err := mcs.Dial(patient(t), "t123://"+top.Addresses().T123, mcs.WithTLS(trust))
	must(t, err)
	defer above.Close(patient(t))

	// The leaf trusts the new certificate while the top still shows the old one.
	certify(t, cert, key)
	leaf := start(t, freePorts+ops+fmt.Sprintf("uplink = 't123://%s'\ntls_ca = %q", top.Addresses().T123, cert))
	await(t, leaf, func(d admin.Domain) bool { return strings.Contains(d.Uplink.Error, "certificate") })
	must(t, reload(top, topText))
	await(t, leaf, joined)
	exchange(t, dial(t, leaf, ""), above)

	certify(t, cert, filepath.Join(t.TempDir(), "another"))
	refuse(t, top, topText, "gw.toml:2: security.tls_cert: ", "are not a certificate and its key")
}
