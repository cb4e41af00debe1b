package monitor

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/mpls"
)

const (
	// formerLabelLife is the longest time for which a label counts after its path has left it.
	formerLabelLife = time.Minute
	// labelCheckInterval is how often the loop is asked about the new labels. A former label
	// outlasts one more check, for the packets that were overtaken.
	labelCheckInterval = 200 * time.Millisecond
)

// Labels lets a path's former incoming label count until packets arrive under the new one.
type Labels struct {
	t       *Table
	changes map[string]*labelChange // by the name of a path
	owners  map[mpls.Label]string   // of each former label
	check   timer.Timer
}

type labelChange struct {
	next    mpls.Label
	former  []session.FormerLabel
	arrived bool
}

func newLabels(t *Table) Labels {
	return Labels{t: t, changes: make(map[string]*labelChange), owners: make(map[mpls.Label]string)}
}

// Follow is for when next has taken the place of old in the path table. Either may be nil. The
// loop must know the labels of both. goesOn says that the sessions of old go on.
func (l *Labels) Follow(old, next *path.Path, goesOn bool) {
	if next != nil && next.In != nil {
		l.drop(next.In.Label, "a path has taken it")
	}
	switch {
	case old == nil:
	case !goesOn || !next.Ends():
		l.set(old, nil)
	case old.In.Label != next.In.Label:
		l.add(next, old.In.Label, old.Name)
	}
}

// add has a label that the path named from is leaving count for p, unless another path has it.
func (l *Labels) add(p *path.Path, label mpls.Label, from string) {
	l.keep(p, append(l.of(p.Name), session.FormerLabel{Label: label, Until: l.t.Clock.Now().Add(formerLabelLife)}), from)
}

// restore gives p those former labels that still count.
func (l *Labels) restore(p *path.Path, former []session.FormerLabel) { l.keep(p, former, p.Name) }

func (l *Labels) keep(p *path.Path, former []session.FormerLabel, leaving string) {
	now := l.t.Clock.Now()
	former = slices.CompactFunc(slices.Clone(former), func(x, y session.FormerLabel) bool { return x.Label == y.Label })
	l.set(p, slices.DeleteFunc(former, func(f session.FormerLabel) bool {
		isFree := f.Label >= mpls.MinLabel && f.Label != p.InLabel() && !l.t.Paths.Uses(f.Label, leaving) && cmp.Or(l.owners[f.Label], p.Name) == p.Name
		return !isFree || !p.Ends() || p.Section || !now.Before(f.Until) || f.Until.Sub(now) > formerLabelLife
	}))
}

// of returns a copy of a path's former labels.
func (l *Labels) of(name string) []session.FormerLabel {
	if c := l.changes[name]; c != nil {
		return slices.Clone(c.former)
	}
	return nil
}

// set makes those all the former labels of p, and tells the loop.
func (l *Labels) set(p *path.Path, former []session.FormerLabel) {
	before := l.changes[p.Name]
	if len(former) > 0 { // first, so that no packet finds its label missing
		l.t.Loop.SetFormerLabels(p.In.Label, labelsOf(former), localsOf(l.t.on(p)))
	}
	if before != nil {
		if len(former) == 0 || before.next != p.In.Label {
			l.t.Loop.SetFormerLabels(before.next, nil, nil)
		}
		for _, f := range before.former {
			delete(l.owners, f.Label)
		}
		delete(l.changes, p.Name)
	}
	if len(former) > 0 {
		l.changes[p.Name] = &labelChange{next: p.In.Label, former: former}
		for _, f := range former {
			l.owners[f.Label] = p.Name
		}
		l.schedule()
	}
	if (before != nil || len(former) > 0) && l.t.Paths.Named(p.Name) == p {
		l.t.records.store(p)
	}
}

func labelsOf(former []session.FormerLabel) (labels []mpls.Label) {
	for _, f := range former {
		labels = append(labels, f.Label)
	}
	return labels
}

// drop ends a former label, if it is one.
func (l *Labels) drop(label mpls.Label, why string) {
	name, isFormer := l.owners[label]
	if !isFormer {
		return
	}
	l.set(l.t.Paths.Named(name), slices.DeleteFunc(l.of(name), func(f session.FormerLabel) bool { return f.Label == label }))
	l.t.Log.Info("a change of label has ended", zap.String("name", name), zap.Stringer("old_label", label), zap.String("reason", why))
}

func (l *Labels) schedule() {
	if len(l.changes) > 0 && !l.check.Pending() {
		l.t.Clock.After(&l.check, labelCheckInterval, l.dropFinished)
	}
}

func (l *Labels) dropFinished() {
	defer l.schedule()
	names := slices.Sorted(maps.Keys(l.changes))
	labels := make([]mpls.Label, len(names))
	for i, name := range names {
		labels[i] = l.changes[name].next
	}
	for i, inUse := range l.t.Loop.InUse(labels) {
		c, p := l.changes[names[i]], l.t.Paths.Named(names[i])
		for _, f := range c.former {
			switch {
			case c.arrived:
				l.drop(f.Label, "packets arrive under the new label")
			case l.t.Clock.Now().Add(labelCheckInterval).After(f.Until):
				l.drop(f.Label, "the far end has not used the new label within a minute")
			case l.t.Forwarding.drops(p.WithInLabel(f.Label)):
				l.drop(f.Label, "the kernel no longer takes traffic under the old label")
			}
		}
		c.arrived = inUse
	}
}
