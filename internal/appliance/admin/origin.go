package admin

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// policy lets the page load its own files and nothing else. Trusted types make the
// browser refuse to parse any string as markup, so a peer's name cannot become any.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// refuseOtherSites keeps the pages of other sites out. The port has no login, and an operator's
// browser can reach it even on loopback.
func refuseOtherSites(next http.Handler, names func() []string) http.Handler {
	next = http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("X-Frame-Options", "DENY")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		switch host := strings.Trim(hostOf(r.Host), "[]"); {
		case !ownHost(host, names()):
			http.Error(w, fmt.Sprintf("this gateway does not answer to the name %q: use its IP address, or add the name to listen.admin_names", host),
				http.StatusMisdirectedRequest)
		case embedded(r):
			http.Error(w, "another site's page may link to this gateway, but not load from it", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// ownHost defeats DNS rebinding, in which a site points its own name at this port and so
// becomes its origin. No site can do that with an address or with a name that is ours.
func ownHost(host string, names []string) bool {
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	is := func(name string) bool {
		return strings.EqualFold(strings.TrimSuffix(host, "."), strings.TrimSuffix(name, "."))
	}
	// No browser leaves Host out, but the HTTP/1.0 health check of a load balancer does.
	return host == "" || is("localhost") || slices.ContainsFunc(names, is)
}

// embedded reports whether a browser asks for another origin's page, other than to
// follow a link. The page could not read the answer, but could time it.
func embedded(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	return (site == "cross-site" || site == "same-site") && r.Header.Get("Sec-Fetch-Dest") != "document"
}
