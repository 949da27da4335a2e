package netcfg

import (
	"context"
	"net/netip"
)

// ChooseAmong is Choose with a hosts file of its own.
func ChooseAmong(ctx context.Context, hosts map[string][]netip.Addr, peers ...string) (Choice, error) {
	return choose(ctx, "", peers, func(_ context.Context, host string) []netip.Addr { return hosts[host] })
}

// Crash ends a manager as SIGKILL would: its files close, and nothing is undone.
func (m *Manager) Crash() error {
	m.stop()
	m.watcher.Wait()
	m.release()
	return m.journal.file.Close()
}
