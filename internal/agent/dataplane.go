package agent

import (
	"errors"
	"fmt"
	"hash/maphash"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/bpf"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/reflector"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// dataplane tells the kernel, the links and the loop of the paths.
type dataplane struct {
	loop   *loop.Loop
	router *route.Router
	plane  bpf.Plane
	meter  *meter.Meter
	paths  *path.Table
}

// add gives a path to the kernel. If that fails, nothing is left of it there.
func (d dataplane) add(p *path.Path) error {
	err := errors.Join(d.plane.Add(p), d.prepare(p))
	if err != nil {
		d.meter.Forget(p)
		d.plane.Remove(p)
	}
	return err
}

// prepare readies the kernel for what a path's settings ask of it.
func (d dataplane) prepare(p *path.Path) (err error) {
	if m := p.Monitor; m != nil && m.Modes&oamtlv.DirectLoss != 0 {
		err = d.meter.Count(p)
	} else if p.NeedsKernel() {
		err = d.plane.Prepare()
	}
	if err != nil {
		return fmt.Errorf("%w count or block the traffic of %q: %w", path.ErrCannot, p.Name, err)
	}
	return nil
}

// bind and unbind follow the path table, which p has entered or left. It may be nil. A new
// path goes before the one that it replaces, so that a next hop which both have stays resolved.
func (d dataplane) bind(p *path.Path) {
	if p == nil {
		return
	}
	d.syncBindings(p)
	for twin := range d.paths.Twins(p) { // the others are in the group already
		d.syncLabel(twin.In.Label)
		break
	}
	if l := d.linkToTrack(p); l != nil {
		l.Track(p.Out.NextHop.Addr())
	}
}

func (d dataplane) unbind(p *path.Path) {
	if p == nil {
		return
	}
	d.syncBindings(p)
	if l := d.linkToTrack(p); l != nil {
		l.Untrack(p.Out.NextHop.Addr())
	}
}

// linkToTrack returns nil unless the path has a next hop with an IP address.
func (d dataplane) linkToTrack(p *path.Path) link.Link {
	if p.Out == nil || !p.Out.NextHop.IsValid() {
		return nil
	}
	return d.router.Links[p.Out.Link].Link
}

// syncBindings tells the loop what the table now has under the label and discriminator of p.
func (d dataplane) syncBindings(p *path.Path) {
	if p.Reflect != nil {
		d.syncTarget(p.Reflect.Discriminator)
	}
	if p.IsPseudowire() && (p.Ends() || p.IsL2TP()) {
		d.loop.SetPseudowire(d.router.In(p), d.pseudowire(d.paths.Pseudowire(p)))
	}
	if p.In != nil {
		d.syncLabel(p.In.Label)
	}
}

var groupSeed = maphash.MakeSeed()

func (d dataplane) syncLabel(label mpls.Label) {
	var group loop.LabelGroup
	ends := d.paths.Terminates(label)
	if ends {
		p := d.paths.OfLabel(label)
		for range d.paths.Twins(p) {
			group = loop.LabelGroup(maphash.Comparable(groupSeed, p.Incoming().Bottom()))
			break
		}
	}
	d.loop.SetLabel(label, ends, group)
}

// pseudowire describes p for the loop, or returns nil if it is none.
func (d dataplane) pseudowire(p *path.Path) *loop.Pseudowire {
	if p == nil || !p.IsPseudowire() {
		return nil
	}
	pw := &loop.Pseudowire{Selection: p.VCCV, Cookie: p.In.L2TP.Cookie, FlowLabel: p.In.FlowLabel}
	if p.Reflect != nil {
		pw.Reflects, pw.Back, pw.Out = p.Reflect.Discriminator, d.router.Out(p), p.Out
	}
	return pw
}

func (d dataplane) syncTarget(discriminator bfd.Discriminator) {
	change := func(r *reflector.Reflector, _ bfd.Instant) { r.Remove(discriminator) }
	for p := range d.paths.Reflecting(discriminator) { // once a change is whole, they all agree
		change = func(r *reflector.Reflector, now bfd.Instant) { r.Set(now, *p.Reflect) }
		break
	}
	d.loop.UpdateReflector(change)
}
