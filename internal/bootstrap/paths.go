package bootstrap

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/oamtlv"
)

// Errors of the calls that name a path.
var (
	ErrNoPath   = errors.New("there is no path")
	ErrConflict = errors.New("there is already a path")
	ErrNoOut    = errors.New("there is no outgoing side on the path")
	ErrCannot   = errors.New("cannot")
)

// An Outcome is what AddPath did.
type Outcome uint8

// Outcomes.
const (
	Unchanged Outcome = iota
	Added
	// Changed means that the monitor has, and its session is being brought in line.
	Changed
)

// AddPath adds a path, and starts its session if it is monitored. If only its
// monitor is new, the session changes while it runs.
func (a *Agent) AddPath(given *path.Path) (Outcome, error) {
	if old := a.paths.Named(given.Name); old != nil {
		return a.readdPath(old, given)
	}
	if err := a.addPath(new(*given)); err != nil {
		return Unchanged, err
	}
	return Added, nil
}

// addPath takes p itself, whose name is not in use.
func (a *Agent) addPath(p *path.Path) error {
	if err := a.admissible(p, nil); err != nil {
		return err
	}
	if err := errors.Join(a.Plane.Add(p), a.prepareKernel(p, p)); err != nil {
		a.Plane.Remove(p)
		return err
	}
	p.Monitor = a.share(p.Monitor)
	a.paths.Add(p)
	a.syncLoop(p)
	a.trackNextHop(p)
	if a.faults.Update(p); a.marks[p.Name].Locked {
		a.faults.SetLocked(p, true)
	}
	if r := a.inherited[p.Name]; r != nil {
		// With its monitor, the operator has removed the failure.
		a.faults.SetFailed(p, r.ServerFailed && (p.Monitor != nil || len(r.Failures) == 0))
		a.faults.Restore(p, r.faults)
	}
	if resumed := a.resume(p); p.Monitor != nil && !resumed {
		a.startMonitor(p)
	}
	delete(a.inherited, p.Name)
	a.keep(p)
	return nil
}

// share returns a monitor that equals m, and that other paths have if possible.
func (a *Agent) share(m *path.Monitor) *path.Monitor {
	const remembered = 8
	if i := slices.IndexFunc(a.monitors, func(other *path.Monitor) bool { return reflect.DeepEqual(m, other) }); i >= 0 {
		return a.monitors[i]
	}
	a.monitors = append(a.monitors[max(len(a.monitors)+1-remembered, 0):], m)
	return m
}

// admissible says why the node cannot have p, if so. old is the path that p would
// take the place of, or nil.
func (a *Agent) admissible(p, old *path.Path) error {
	switch {
	case a.vetted:
		return nil
	case a.Config.ReflectOnly && (p.Monitor != nil || p.Block):
		return fmt.Errorf("%w monitor %q: %s", ErrCannot, p.Name, onlyReflects)
	case p.Reflect != nil && !p.IsPseudowire() && !a.Router.Reflects:
		return fmt.Errorf("%w reflect on the LSP %q: port %d is opened only if the config itself reflects something", ErrCannot, p.Name, bfd.PortSeamless)
	}
	if err := admitsInPlaceOf(a.paths, p, old, a.Config.Reflector.Targets); err != nil {
		return fmt.Errorf("%w add the path %q: %w", ErrCannot, p.Name, err)
	}
	return nil
}

func (a *Agent) trackNextHop(p *path.Path) {
	if p.Out != nil && p.Out.NextHop.IsValid() {
		a.Router.Links[p.Out.Link].Link.Track(p.Out.NextHop.Addr())
	}
}

func (a *Agent) untrackNextHop(p *path.Path) {
	if p.Out != nil && p.Out.NextHop.IsValid() {
		a.Router.Links[p.Out.Link].Link.Untrack(p.Out.NextHop.Addr())
	}
}

// prepareKernel readies the kernel for what settings ask of the path p.
func (a *Agent) prepareKernel(p, settings *path.Path) (err error) {
	if m := settings.Monitor; m != nil && m.Modes&oamtlv.DirectLoss != 0 {
		err = a.meter.Count(p)
	} else if settings.Block {
		err = a.Plane.Prepare()
	}
	if err != nil {
		return fmt.Errorf("%w count or block the traffic of %q: %w", ErrCannot, p.Name, err)
	}
	return nil
}

func (a *Agent) readdPath(old, given *path.Path) (Outcome, error) {
	rest := *given
	rest.Monitor, rest.Configured = old.Monitor, old.Configured
	difference := unchangeable(old.Monitor, given.Monitor)
	switch {
	case old.Source != given.Source:
		return Unchanged, ownedByAnother(old)
	case !reflect.DeepEqual(old, &rest):
		difference = "other settings outside its monitor"
	case reflect.DeepEqual(old.Monitor, given.Monitor):
		a.dropRefusedChange(old)
		return Unchanged, nil
	}
	if difference != "" {
		return Unchanged, fmt.Errorf("%w named %q with %s; tear it down first, or use another name", ErrConflict, old.Name, difference)
	}
	if err := a.admissible(given, old); err != nil {
		return Unchanged, err
	}
	if err := a.prepareKernel(old, given); err != nil {
		return Unchanged, err
	}
	a.changeMonitor(old, given.Monitor)
	return Changed, nil
}

func (a *Agent) startMonitor(p *path.Path) {
	switch {
	case p.NoOut != nil:
		a.startStandIn(p)
	case p.Monitor.Dialect == oamtlv.None:
		a.startProvisioned(p)
	default:
		a.startIngress(p)
	}
}

// RemovePath removes a path with all its sessions (RFC 7726 section 2.3).
func (a *Agent) RemovePath(name string) error {
	p, err := a.named(name)
	if err != nil {
		return err
	}
	reason := "its path was removed"
	if isLeftOver(p) {
		reason = "its path was removed by teardown"
	} else if p.Source != "" {
		return fmt.Errorf("%w remove %q: it belongs to the source %q, which must withdraw it", ErrCannot, name, p.Source)
	}
	if err := a.removePath(p, reason); err != nil {
		return err
	}
	delete(a.marks, name)
	a.followReversePaths()
	return nil
}

// removePath ends a path for good, and with it any alarm.
func (a *Agent) removePath(p *path.Path, reason string) error {
	if err := a.removable(p); err != nil {
		return err
	}
	for _, s := range a.byPath.Get(p) {
		a.retire(s, reason)
	}
	a.releasePath(p)
	a.Keep(p.Name, nil)
	return nil
}

func (a *Agent) removable(p *path.Path) error {
	if clients := a.paths.Clients(p.Name); len(clients) > 0 && !a.vetted {
		return fmt.Errorf("%w remove %q while it is the server of %q; tear its clients down first", ErrCannot, p.Name, clients[0].Name)
	}
	return nil
}

// releasePath is for a path whose sessions have ended.
func (a *Agent) releasePath(p *path.Path) {
	a.faults.Forget(p)
	a.meter.Forget(p)
	a.Plane.Remove(p)
	a.paths.Remove(p)
	a.syncLoop(p)
	a.untrackNextHop(p)
}

// IsConfigured reports whether the config has a path of that name.
func (a *Agent) IsConfigured(name string) bool {
	p := a.paths.Named(name)
	return p != nil && p.Configured
}

func (a *Agent) named(name string) (*path.Path, error) {
	if p := a.paths.Named(name); p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("%w named %q", ErrNoPath, name)
}

const onlyReflects = "this is `lspoam reflector`, which only answers S-BFD; run `lspoam daemon`"

// active is named for a call that would send something.
func (a *Agent) active(name string) (*path.Path, error) {
	if a.Config.ReflectOnly {
		return nil, fmt.Errorf("%w do that: %s", ErrCannot, onlyReflects)
	}
	return a.named(name)
}

// syncLoop tells the loop of a path that has been added or removed.
func (a *Agent) syncLoop(p *path.Path) {
	a.syncTarget(p)
	a.syncPseudowire(p)
	if p.In != nil {
		a.Loop.SetLabel(p.In.Label, a.paths.Terminates(p.In.Label))
	}
}
