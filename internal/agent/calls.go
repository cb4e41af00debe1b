package agent

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/reflector"
	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/session"
)

// This file holds the calls of the control API that change no path.

// ErrNoTarget is the error of a call that names a discriminator.
var ErrNoTarget = errors.New("nothing is reflected for the discriminator")

// Path returns the path with that name, or nil.
func (a *Agent) Path(name string) *path.Path { return a.paths.Named(name) }

// Paths returns the paths by name, without the IP peers.
func (a *Agent) Paths() []*path.Path {
	all := slices.DeleteFunc(slices.Collect(a.paths.All()), func(p *path.Path) bool { return p.Peer != nil })
	slices.SortFunc(all, func(x, y *path.Path) int { return strings.Compare(x.Name, y.Name) })
	return all
}

// List describes the sessions that a query picks, and says how many those are without its
// offset and limit.
func (a *Agent) List(q status.Query) ([]status.Info, int, error) { return a.Sessions.List(q, a.yield) }

// Snapshot describes every session as the events have left it when the call returns.
func (a *Agent) Snapshot() []status.Info { return a.Sessions.SnapshotInTurns(a.yield) }

// active finds the path of a call that would have the node send something.
func (a *Agent) active(name string) (*path.Path, error) {
	if a.Config.ReflectOnly {
		return nil, fmt.Errorf("%w do that: %s", path.ErrCannot, inventory.OnlyReflects)
	}
	return a.paths.Find(name)
}

// Maintenance fails for a name that has no path, and is neither disabled nor locked.
func (a *Agent) Maintenance(name string) (m path.Maintenance, err error) {
	m = a.Sessions.Maintenance(name)
	if m == (path.Maintenance{}) {
		_, err = a.active(name)
	}
	return m, err
}

// SetAllDisabled takes the whole node out of service, or puts it back.
func (a *Agent) SetAllDisabled(disabled bool) { a.Sessions.SetAllDisabled(disabled, a.yield) }

// SetCircuit has BFD tell the far end of an attachment circuit, and reports whether that is a change.
func (a *Agent) SetCircuit(name string, c session.Circuit) (bool, error) {
	p, err := a.active(name)
	if err != nil {
		return false, err
	}
	return a.Sessions.SetCircuit(p, c)
}

// subject finds what a probe is to test: the path given, or if that is nil the one named.
func (a *Agent) subject(name string, given *path.Path) (probe.Subject, error) {
	if given != nil && !a.Config.ReflectOnly {
		return a.Sessions.Subject(given), nil
	}
	switch p, err := a.active(name); {
	case err != nil:
		return probe.Subject{}, err
	case p.NoOut != nil:
		return probe.Subject{}, fmt.Errorf("%w %q: %s", path.ErrNoOut, name, p.WhyNoOut())
	case p.Out == nil:
		return probe.Subject{}, fmt.Errorf("%w %q; ping it from its ingress", path.ErrNoOut, name)
	default:
		return a.Sessions.Subject(p), nil
	}
}

// StartPing sends LSP Ping along a path.
func (a *Agent) StartPing(name string, o probe.PingOptions) (*probe.Ping, error) {
	subject, err := a.subject(name, o.Path)
	if err != nil {
		return nil, err
	}
	return a.prober.Ping(subject, o)
}

// StartTrace follows a path hop by hop.
func (a *Agent) StartTrace(name string, o probe.TraceOptions) (*probe.Trace, error) {
	subject, err := a.subject(name, o.Path)
	if err != nil {
		return nil, err
	}
	return a.prober.Trace(subject, o)
}

// StartSBFDPing tests the reflector at the end of a path or, if name is no path's, at that IP address.
func (a *Agent) StartSBFDPing(name string, o probe.SBFDOptions) (*probe.Ping, error) {
	subject, err := a.subject(name, nil)
	if address, notIP := netip.ParseAddr(name); errors.Is(err, path.ErrUnknown) && notIP == nil {
		return a.prober.PingReflectorAt(address, o)
	}
	if err != nil {
		return nil, err
	}
	return a.prober.PingReflector(subject, o)
}

// StartMeasuring measures a path's loss or delay. The plan must have a count.
func (a *Agent) StartMeasuring(name string, plan meter.Plan) (*meter.OnDemand, error) {
	p, err := a.active(name)
	if err != nil {
		return nil, err
	}
	return a.meter.Measure(p, plan)
}

// A Target is a discriminator that the node answers for.
type Target struct {
	reflector.Status
	// Auth names the key, never its secret.
	Auth string
	// Paths names those that reflect it.
	Paths []string
}

// Targets returns every target, by discriminator.
func (a *Agent) Targets() (all []Target) {
	for _, s := range a.Loop.Targets() {
		t := Target{Status: s, Auth: path.DescribeKey(s.Key)}
		for p := range a.paths.Reflecting(s.Discriminator) {
			t.Paths = append(t.Paths, p.Name)
		}
		all = append(all, t)
	}
	return all
}

// SetService takes a discriminator out of service or puts it back, and reports whether
// that is a change.
func (a *Agent) SetService(d bfd.Discriminator, inService bool) (bool, error) {
	changed, known := a.Loop.SetService(d, inService)
	if !known {
		return false, fmt.Errorf("%w %v", ErrNoTarget, d)
	}
	if changed {
		a.Log.Info("discriminator", zap.Uint32("discriminator", uint32(d)), zap.Bool("in_service", inService))
	}
	return changed, nil
}
