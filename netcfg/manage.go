package netcfg

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A Plan says what [Manage] is to do to the host. The zero value asks for nothing.
type Plan struct {
	// Interface names the link that all the rest applies to. It need not exist yet.
	Interface string
	// LinkUp sets the link up with multicast on, at the start and whenever it is
	// made anew. A link that someone then sets down stays down. Needs CAP_NET_ADMIN.
	LinkUp bool
	// Routes are multicast prefixes to route by the link. Needs CAP_NET_ADMIN.
	Routes []netip.Prefix
	// Join lists groups of which the host stays a member.
	Join []netip.Addr
	// Querier4 and Querier6 send the IGMP and MLD queries that keep a snooping switch's
	// memberships alive, and that end one after a leave, unless a lower address does.
	// Needs CAP_NET_RAW.
	Querier4, Querier6 bool
	// IGMPVersion, from 1 to 3, and MLDVersion, 1 or 2, are those of the queries. The
	// default is the newest, until another router is heard to query in an older one.
	IGMPVersion, MLDVersion int
	// OneVersion limits Routes and the queriers to IPv4, or to IPv6 while the link
	// is [IPv6Only].
	OneVersion bool
	// QueryInterval is from a second to an hour. The default is 125 s.
	QueryInterval time.Duration
	// StateFile records what LinkUp and Routes changed, and is required with them.
	StateFile string
	// Logger gets each change and each problem. The default discards them.
	Logger *slog.Logger
}

// lasting reports whether the plan makes changes that would outlive a crash.
func (p *Plan) lasting() bool { return p.LinkUp || len(p.Routes) > 0 }

func (p *Plan) empty() bool { return !p.lasting() && len(p.Join) == 0 && !p.Querier4 && !p.Querier6 }

// inVersion returns the plan without its routes and querier of the other IP version.
func inVersion(p Plan, ipv6 bool) Plan {
	p.Routes = slices.DeleteFunc(slices.Clone(p.Routes), func(r netip.Prefix) bool { return r.Addr().Is6() != ipv6 })
	p.Querier4 = p.Querier4 && !ipv6
	p.Querier6 = p.Querier6 && ipv6
	return p
}

func (p *Plan) check() error {
	switch {
	case p.Interface == "" && !p.empty():
		return errors.New("the plan names no interface")
	case p.StateFile == "" && p.lasting():
		return errors.New("the plan names no state file, without which a crash could not be undone")
	case p.QueryInterval < time.Second || p.QueryInterval > time.Hour:
		return fmt.Errorf("the query interval is %v; it must be from 1s to 1h", p.QueryInterval)
	case p.IGMPVersion < 0 || p.IGMPVersion > 3:
		return fmt.Errorf("there is no IGMP version %d", p.IGMPVersion)
	case p.MLDVersion < 0 || p.MLDVersion > 2:
		return fmt.Errorf("there is no MLD version %d", p.MLDVersion)
	}
	for _, r := range p.Routes {
		if !r.Masked().Addr().IsMulticast() {
			return fmt.Errorf("the route %s is not for a multicast prefix", r)
		}
	}
	for _, g := range p.Join {
		if !g.IsMulticast() || g.Is4In6() {
			return fmt.Errorf("%s is not a multicast address", g)
		}
	}
	return nil
}

// A Manager keeps the host as a [Plan] asks. Its methods are safe for concurrent use.
type Manager struct {
	plan    Plan
	log     *slog.Logger
	find    func(name string) (*net.Interface, error) // ByName
	stop    context.CancelFunc
	watcher sync.WaitGroup

	mu       sync.Mutex
	journal  *journal // nil if nothing lasting is asked or left over
	index    int      // of the link that raised, pins and queriers belong to
	raised   bool
	pins     map[netip.Addr]*os.File
	queriers [2]querierSlot // IPv4, IPv6
	problems []string
}

// A querierSlot outlasts the queriers of one IP version, which end when the link bounces.
type querierSlot struct {
	running *querier
	learnt  version // from the last one, or zero
}

func (s *querierSlot) stop() {
	if s.running != nil {
		s.running.close()
		s.learnt = s.running.router.version
		s.running = nil
	}
}

// settings returns what the slot's next querier starts with.
func (s *querierSlot) settings(p Plan, ipv6 bool) querierSettings {
	given := version(p.IGMPVersion)
	if ipv6 {
		given = [...]version{0, igmpV2, igmpV3}[p.MLDVersion]
	}
	return querierSettings{interval: p.QueryInterval, version: cmp.Or(given, s.learnt, igmpV3), fixed: given != 0}
}

// Manage undoes what a crashed process left in the plan's state file, applies
// the plan, and applies it again whenever the host changes, until Close. Call it
// with an empty plan too, for the sake of the first step.
//
// It fails only for a faulty plan or state file. What cannot be done yet, for
// want of the interface or of a capability, shows in [Manager.Problems].
func Manage(p Plan) (*Manager, error) {
	p.QueryInterval = cmp.Or(p.QueryInterval, defaultQueryInterval)
	if err := p.check(); err != nil {
		return nil, fmt.Errorf("netcfg: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	m := &Manager{
		plan: p, log: cmp.Or(p.Logger, slog.New(slog.DiscardHandler)), find: ByName, stop: stop,
		pins: map[netip.Addr]*os.File{},
	}
	if err := m.openJournal(); err != nil {
		stop()
		return nil, fmt.Errorf("netcfg: state file %s: %w", p.StateFile, err)
	}
	m.apply()
	if !p.empty() {
		m.watcher.Go(func() { Watch(ctx, m.apply) })
		m.watcher.Go(func() { m.retry(ctx) })
	}
	return m, nil
}

// retry mends what failed for a passing cause, such as a want of descriptors, whose
// end no event announces.
func (m *Manager) retry(ctx context.Context) {
	for pause(ctx, retryTime) {
		if len(m.Problems()) > 0 {
			m.apply()
		}
	}
}

func (m *Manager) openJournal() (err error) {
	if m.plan.StateFile == "" {
		return nil
	}
	m.journal, err = openJournal(m.plan.StateFile, m.plan.lasting())
	if err != nil && !m.plan.lasting() {
		// The file is absent or someone else's, and this plan has no need of it.
		if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, errLocked) {
			m.log.Warn("state file ignored", "file", m.plan.StateFile, "error", err)
		}
		return nil
	}
	if err == nil && !m.journal.empty() {
		m.log.Info("taking over the host changes of a run that crashed", "file", m.plan.StateFile)
	}
	return err
}

// Problems says in words what part of the plan is not in force, and why.
func (m *Manager) Problems() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.problems)
}

// Queriers describes the queriers that are running.
func (m *Manager) Queriers() []QuerierStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	var list []QuerierStatus
	for _, slot := range m.queriers {
		if slot.running != nil {
			list = append(list, slot.running.status())
		}
	}
	return list
}

// Close undoes what the manager changed, and nothing that was so already. If it
// cannot, the state file stays for the next start.
func (m *Manager) Close() error {
	m.stop()
	m.watcher.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.release()
	j := m.journal
	if j == nil {
		return nil
	}
	m.journal = nil
	return errors.Join(j.undo(Plan{}), j.close())
}

// apply compares the host with the plan, so it needs no history of events.
func (m *Manager) apply() {
	m.mu.Lock()
	defer m.mu.Unlock()
	var problems []string
	for _, err := range m.reconcile() {
		if err == nil {
			continue
		}
		if !slices.Contains(m.problems, err.Error()) {
			m.log.Warn("host setting not applied", "error", err)
		}
		problems = append(problems, err.Error())
	}
	m.problems = problems
}

func (m *Manager) reconcile() []error {
	if m.plan.empty() {
		return []error{m.retire(0, Plan{})}
	}
	ifi, err := m.find(m.plan.Interface)
	if errors.Is(err, unix.ENODEV) {
		m.release()
		return []error{err, m.retire(0, Plan{})}
	}
	if err != nil {
		return []error{err} // the link may well be there, so all stays as it is
	}
	if ifi.Index != m.index {
		m.release()
		m.index = ifi.Index
	}
	plan, err := m.planFor(ifi)
	if err != nil {
		return []error{err}
	}
	errs := []error{m.retire(ifi.Index, plan)}
	if m.journal != nil && m.journal.Index == ifi.Index {
		errs = append(errs, m.configure(ifi, plan)...)
	}
	for _, group := range m.plan.Join {
		if m.pins[group] != nil {
			continue
		}
		if f, err := pin(ifi, group); err != nil {
			errs = append(errs, err)
		} else {
			m.pins[group] = f
		}
	}
	return append(errs, m.query(ifi, false, plan.Querier4), m.query(ifi, true, plan.Querier6))
}

// planFor returns the part of the plan that applies to the link as it is now.
func (m *Manager) planFor(ifi *net.Interface) (Plan, error) {
	if !m.plan.OneVersion {
		return m.plan, nil
	}
	ipv6, err := IPv6Only(ifi)
	return inVersion(m.plan, ipv6), err
}

// retire undoes what is recorded for another link or another plan. What this
// plan wants too is adopted, so that a restart does not bounce the link.
func (m *Manager) retire(index int, plan Plan) error {
	j := m.journal
	if j == nil {
		return nil
	}
	if j.Index == index {
		return j.undo(plan)
	}
	err := j.undo(Plan{})
	if j.empty() {
		j.Index = index
	}
	return err
}

func (m *Manager) configure(ifi *net.Interface, plan Plan) (errs []error) {
	if plan.LinkUp && !m.raised {
		before := ifi.Flags
		err := m.journal.raise(ifi)
		m.raised = err == nil
		errs = append(errs, err)
		if ifi.Flags != before {
			m.log.Info("link flags set", "interface", ifi.Name, "flags", (ifi.Flags &^ before).String())
		}
	}
	for _, pool := range plan.Routes {
		added, err := m.journal.route(ifi, pool)
		if added {
			m.log.Info("route added", "prefix", pool, "interface", ifi.Name)
		}
		errs = append(errs, err)
	}
	return errs
}

// query keeps a querier that is wanted running from the link's present address.
func (m *Manager) query(ifi *net.Interface, ipv6, wanted bool) error {
	slot := &m.queriers[0]
	if ipv6 {
		slot = &m.queriers[1]
	}
	var self netip.Addr
	var err error
	if wanted {
		self, err = querierAddress(ifi, ipv6)
	}
	if slot.running != nil && slot.running.self != self {
		slot.stop()
	}
	if self.IsValid() && slot.running == nil {
		slot.running, err = startQuerier(ifi, self, slot.settings(m.plan, ipv6), m.log)
	}
	if err != nil {
		return fmt.Errorf("%s querier on %s: %w", queryProtocol(ipv6), ifi.Name, err)
	}
	return nil
}

// release closes the sockets that are tied to a link.
func (m *Manager) release() {
	for _, f := range m.pins {
		_ = f.Close() // nothing was written
	}
	for i := range m.queriers {
		m.queriers[i].stop()
	}
	clear(m.pins)
	m.index = 0
	m.raised = false
}
