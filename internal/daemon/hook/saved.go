package hook

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"encoding/gob"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"
	"google.golang.org/protobuf/proto"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/daemon/store"
)

const (
	// savePause is the least time between two writes, and retryPause the same after an error.
	savePause  = 100 * time.Millisecond
	retryPause = time.Second
	// saveShare keeps the writes of a large node to about one part in so many of the time.
	saveShare = 5
)

// saved is the store's one record of the kind Hooks. It holds no command, so the store cannot
// make the daemon run anything that the config does not name.
type saved map[commandID]*savedHook

type savedHook struct {
	// Doubt is what the next process is to have.
	Doubt doubt
	// Planned says that a planned restart wrote it. Only then does Calls hold the events that wait.
	Planned bool
	Told    map[string]told
	// Groups is apart from Told, so that a version without groups takes none for a path.
	Groups map[string]toldGroup
	Calls  []savedCall // each path's in order
}

type savedCall struct {
	Event   savedEvent
	Timeout time.Duration
	Silent  bool
	Program *savedProgram
}

// A savedEvent is stored in the API's binary form.
type savedEvent struct{ event *api.WatchResponse }

// MarshalBinary implements encoding.BinaryMarshaler.
func (e savedEvent) MarshalBinary() ([]byte, error) { return proto.Marshal(e.event) }

// UnmarshalBinary implements encoding.BinaryUnmarshaler.
func (e *savedEvent) UnmarshalBinary(wire []byte) error {
	e.event = new(api.WatchResponse)
	return proto.Unmarshal(wire, e.event)
}

// encode gives gob in gzip, as a JSON string. A full queue in plain JSON would take seconds to
// write and read, while the peers wait. So the names of the saved fields are part of the format.
func (all saved) encode() (json.RawMessage, error) {
	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed) // the level is valid
	if err := cmp.Or(gob.NewEncoder(w).Encode(all), w.Close()); err != nil {
		return nil, err
	}
	return json.Marshal(packed.Bytes())
}

func decode(record store.Record) (all saved, err error) {
	packed, err := store.Decode[[]byte](record)
	if err != nil {
		return nil, err
	}
	r, err := gzip.NewReader(bytes.NewReader(packed))
	if err == nil {
		err = gob.NewDecoder(r).Decode(&all)
	}
	return all, err
}

// An extent says how much is saved.
type extent bool

const (
	withoutEvents extent = false
	withEvents    extent = true
)

func (h *hook) save(how extent) *savedHook {
	s := &savedHook{Doubt: afterCrash, Told: maps.Clone(h.told), Groups: maps.Clone(h.toldGroups)}
	if how == withEvents {
		s.Planned, s.Doubt = true, max(afterRestart, h.doubt, h.inherited)
	}
	for _, q := range h.queues {
		if q.program != nil {
			s.Calls = append(s.Calls, savedCall{Event: savedEvent{q.current.event}, Timeout: q.current.timeout, Program: q.program.save(s.Planned)})
		}
		if !s.Planned {
			continue
		}
		calls := q.calls
		if q.isRunning() && q.program == nil {
			calls = slices.Concat([]*call{q.current}, calls)
		}
		for _, c := range calls {
			s.Calls = append(s.Calls, savedCall{Event: savedEvent{c.event}, Timeout: c.timeout, Silent: c.silent})
		}
	}
	return s
}

func (r *Runner) save(how extent) (err error) {
	if r.store == nil {
		return nil
	}
	all := make(saved)
	r.mu.Lock()
	for id, h := range r.hooks {
		if s := h.save(how); len(s.Told) > 0 || len(s.Groups) > 0 || len(s.Calls) > 0 || s.Doubt == afterOverflow {
			all[id] = s
		}
	}
	r.mu.Unlock()

	var data json.RawMessage
	if len(all) > 0 {
		data, err = all.encode()
	}
	if err != nil {
		return err
	}
	return r.store.Set(store.Hooks, "", data)
}

// keepSaving writes after each change, until ctx ends. No program waits for it.
func (r *Runner) keepSaving(ctx context.Context) {
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-r.changed:
		}
		began := time.Now()
		err := r.save(withoutEvents)
		pause := max(savePause, time.Since(began)*(saveShare-1))
		if err != nil && !failing {
			r.log.Error("what the hooks were told cannot be stored, so a crash would forget it; the daemon keeps trying", zap.Error(err))
		}
		failing = err != nil
		if failing {
			pause = retryPause
			wake(r.changed)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (r *Runner) saveLast(how extent) {
	r.stopSaving()
	if err := r.save(how); err != nil {
		r.log.Error("the hooks' events are not stored, so the next process may miss some", zap.Error(err))
	}
}

func (r *Runner) restore(records []store.Record) {
	i := slices.IndexFunc(records, func(record store.Record) bool { return record.Kind == store.Hooks })
	if i < 0 {
		return
	}
	all, err := decode(records[i])
	if err != nil { // that is no reason to leave the paths unwatched
		r.log.Error("the hooks start without the events of the last process", zap.Error(err))
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, s := range all {
		r.restoreHook(r.hookOf(id), s)
	}
	wake(r.changed) // the events leave the store, so that a crash does not repeat them
}

func (r *Runner) restoreHook(h *hook, s *savedHook) {
	maps.Copy(h.told, s.Told)
	maps.Copy(h.toldGroups, s.Groups)
	h.inherited = s.Doubt
	dropped := 0
	for _, stored := range s.Calls {
		c := &call{event: stored.Event.event, timeout: stored.Timeout, silent: stored.Silent}
		switch {
		case stored.Program != nil:
			p := stored.Program.adopt(c.timeout, !s.Planned)
			q := &queue{subject: subjectOf(c.event), current: c, program: p}
			h.queues[q.subject] = q
			h.running++
			go func() { r.ended(h, q, p.wait(r.alive)) }()
		case len(h.entries) > 0:
			h.push(c)
		default:
			dropped++
		}
	}
	if dropped > 0 {
		r.log.Warn("events were waiting for a hook that is no longer in the config, and are dropped", zap.Int("events", dropped))
	}
}
