package netcfg

// Crash ends a manager as SIGKILL would: its files close, and nothing is undone.
func (m *Manager) Crash() error {
	m.stop()
	m.watcher.Wait()
	m.release()
	return m.journal.file.Close()
}
