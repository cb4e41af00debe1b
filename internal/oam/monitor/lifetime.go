package monitor

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/echo"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/session"
)

// This file starts and ends sessions.

// A launch says how a session starts. Its zero value is a new session.
type launch struct {
	// from is the status to go on from, if any.
	from *bfd.Status
	// told is what hooks and watchers have already heard of the session.
	told    defect.Memory
	actions session.Actions
}

// launch hands a session to the loop, and announces it.
func (t *Table) launch(s *session.Session, how launch) *entry {
	s.Admin, s.Link = t.adminOf(s.Path()), t.linkOf(s)
	e := t.add(s)
	if role, ok := s.Role.(*session.Ingress); ok {
		t.requests.awaitReplies(e, role)
	}
	t.engine.add(e, how.from, t.Restart.hold, t.Restart.heldBefore)
	t.announce(e, how.told)
	t.runFunctions(e)
	s.LeadToWantedKey(t.Config(), &how.actions)
	t.carryOut(e, new(settingsOf(e)), how.actions)
	t.Forwarding.check(e)
	return e
}

func (t *Table) announce(e *entry, told defect.Memory) {
	t.defects.evaluate(e)
	t.publish(event.Added, e, "")
	t.defects.act(e, &defect.Status{Memory: told, Defects: defect.All})
}

// retire ends a session and its alarm. A path that has failed stays so for its clients,
// until another session is Up.
func (t *Table) retire(e *entry, reason string) {
	hadAlarm := e.Health.Alarm
	e.Health.Defects, e.Health.Alarm = 0, false
	if hadAlarm {
		t.publish(event.AlarmCleared, e, reason)
	}
	t.supersede(e, reason)
	t.formerKeys.follow(e)
	t.records.store(e.Path())
}

// supersede ends a session whose failure, if it has one, is left to a successor.
func (t *Table) supersede(e *entry, reason string) {
	t.release(e)
	view := t.view(e)
	view.Status.State, view.Status.Diag = bfd.AdminDown, bfd.DiagAdminDown
	info := view.Info()
	info.Reason = reason
	t.emit(status.Event{Kind: event.Removed, Previous: e.BFD.State, Session: info})
}

// release frees all that a session has. The loop goes on saying AdminDown for a while.
func (t *Table) release(e *entry) {
	t.hide(e)
	delete(t.records.snapshots, e)
	t.stopTimer(e)
	t.engine.retire(e)
	t.defects.release(e)
	t.measurements.stop(e)
	t.Forwarding.forget(e)
	t.branches.stopLocating(e)
	switch role := e.Role.(type) {
	case *session.Ingress:
		t.Echo.Release(role.Handle)
	case *session.Egress:
		t.Gate.Exchange(role.From, accept.LoadOf(&e.Terms), accept.Load{})
	}
}

// silence stops the AdminDown packets of a session that has ended, since another takes its place.
func (t *Table) silence(e *entry) {
	t.Loop.Remove(e.Local)
	t.forget(e)
}

func (t *Table) randomDiscriminator() bfd.Discriminator { return echo.Unused(t.Random, t.byLocal) }

// stableDiscriminator is the same after a restart (RFC 6428 section 3.7.7). With CV,
// a packet to the discriminator of an earlier run would be a mis-connectivity defect.
func (t *Table) stableDiscriminator(p *path.Path, mode bfd.Mode, remote bfd.Discriminator, key *bfd.Key) bfd.Discriminator {
	sum := sha256.Sum256(fmt.Appendf(nil, "%v %q %v %v %s", t.Config().Node.Identity, p.Name, mode, remote, path.DescribeKey(key)))
	for d := bfd.Discriminator(binary.BigEndian.Uint32(sum[:])); ; d++ {
		if old := t.byLocal[d]; old != nil && old.ended {
			t.silence(old)
		}
		if d != 0 && t.byLocal[d] == nil {
			return d
		}
	}
}

// vacate frees a discriminator that the config gives to a path. If a session of another path's
// monitor had drawn it by chance, it returns that path, which must start again. A path that had it
// configured is about to be changed.
func (t *Table) vacate(d bfd.Discriminator) (displaced *path.Path) {
	e := t.byLocal[d]
	if e == nil {
		return nil
	}
	if !e.ended {
		if e.IsOwn() && e.Monitor().Local == 0 {
			displaced = e.Path()
		}
		t.retire(e, "another path has its discriminator configured")
	}
	t.silence(e)
	return displaced
}
