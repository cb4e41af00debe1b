package bootstrap

import (
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/reflector"
	"github.com/lspoam/lspoam/internal/model/path"
)

// ErrNoTarget is the error of a call that names a discriminator.
var ErrNoTarget = errors.New("nothing is reflected for the discriminator")

// A Target is a discriminator that the node answers for.
type Target struct {
	reflector.Status
	// Auth names the key, never its secret.
	Auth string
	// Paths names those that reflect it.
	Paths []string
}

// syncTarget tells the reflector of a path that has been added or removed.
func (a *Agent) syncTarget(p *path.Path) {
	if p.Reflect == nil {
		return
	}
	d, holders := p.Reflect.Discriminator, slices.Collect(a.paths.Reflecting(p.Reflect.Discriminator))
	if len(holders) == 0 {
		a.Loop.UpdateReflector(func(r *reflector.Reflector, _ bfd.Instant) { r.Remove(d) })
		return
	}
	newest := *holders[len(holders)-1].Reflect
	a.Loop.UpdateReflector(func(r *reflector.Reflector, now bfd.Instant) { r.Set(now, newest) })
}

// Targets returns every target, by discriminator.
func (a *Agent) Targets() []Target {
	var all []Target
	for _, status := range a.Loop.Targets() {
		t := Target{Status: status, Auth: describeKey(status.Key)}
		for p := range a.paths.Reflecting(status.Discriminator) {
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
