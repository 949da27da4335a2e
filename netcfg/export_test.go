package netcfg

import (
	"context"
	"net"
	"net/netip"
)

// ChooseAmong is Choose with a hosts file of its own.
func ChooseAmong(ctx context.Context, hosts map[string][]netip.Addr, peers ...string) (Choice, error) {
	return choose(ctx, "", peers, func(_ context.Context, host string) []netip.Addr { return hosts[host] })
}

// Blind makes the manager's look-ups of its link fail with err, or with nil work again.
func (m *Manager) Blind(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.find = ByName
	if err != nil {
		m.find = func(string) (*net.Interface, error) { return nil, err }
	}
}

// Crash ends a manager as SIGKILL would: its files close, and nothing is undone.
func (m *Manager) Crash() error {
	m.stop()
	m.watcher.Wait()
	m.release()
	return m.journal.file.Close()
}
