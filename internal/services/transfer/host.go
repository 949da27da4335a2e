package transfer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// reportPort is the UDP port that the packaged firewall rules open for receivers' reports.
const reportPort = 1507

// A Host is a gateway for one sender, to which receivers connect by map://.
type Host struct {
	provider *mcs.Provider
	domain   *mcs.Domain
	node     *mapnet.Node
	served   chan error
}

// Listen starts a Host at a TCP address. The observer is told where it listens, and of its
// warnings. Close the Host after the send.
func Listen(address string, cfg mapnet.Config, observer Observer) (*Host, error) {
	ln, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	cfg.Logger = slog.New(slog.NewTextHandler(noticeWriter(observer), &slog.HandlerOptions{Level: slog.LevelWarn, ReplaceAttr: dropStamp}))
	cfg.ReportPort = chooseReportPort()
	h := &Host{served: make(chan error, 1)}
	h.node, err = mapnet.NewNode(cfg)
	if err != nil {
		return nil, errors.Join(err, ln.Close())
	}
	h.provider = mcs.NewProvider(mcs.Config{Logger: cfg.Logger})
	h.domain, err = h.provider.AddDomain(mcs.DomainConfig{Name: "default"})
	if err != nil {
		leave(h.provider)
		return nil, errors.Join(err, ln.Close(), h.node.Close())
	}
	go func() { h.served <- h.node.Serve(context.Background(), h.provider, ln) }()

	ports := fmt.Sprint("TCP port ", ln.Addr().(*net.TCPAddr).Port)
	if cfg.ReportPort != 0 {
		ports += fmt.Sprint(" and UDP port ", cfg.ReportPort)
	}
	observer.notice("", fmt.Sprintf("listening on %v for map:// receivers; if this host has a firewall, open %s", ln.Addr(), ports))
	return h, nil
}

// chooseReportPort returns 0, for any, if the usual port is taken.
func chooseReportPort() uint16 {
	trial, err := net.ListenUDP("udp", &net.UDPAddr{Port: reportPort})
	if err != nil || trial.Close() != nil {
		return 0
	}
	return reportPort
}

// Close disconnects the receivers that are left. It fails if the listener did.
func (h *Host) Close() error {
	leave(h.provider)
	return errors.Join(<-h.served, h.node.Close())
}

func (h *Host) attach(ctx context.Context) (*mcs.Connected, error) {
	user, err := h.domain.Attach(ctx)
	return &mcs.Connected{User: user, Gateway: mcs.Address{Scheme: schemeMAP}}, err
}

// A noticeWriter turns each line of a log into a notice.
type noticeWriter Observer

func (w noticeWriter) Write(line []byte) (int, error) {
	Observer(w).notice("", "gateway: "+strings.TrimSpace(string(line)))
	return len(line), nil
}

func dropStamp(_ []string, a slog.Attr) slog.Attr {
	if a.Key == slog.TimeKey || a.Key == slog.LevelKey {
		return slog.Attr{}
	}
	return a
}
