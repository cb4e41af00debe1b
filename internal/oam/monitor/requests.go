package monitor

import (
	"time"

	"github.com/lspoam/lspoam/internal/oam/echo"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
)

// requests sends the echo requests of ingresses, and gives them their replies.
type requests struct {
	t     *Table
	pacer *echo.Pacer
}

// firstRequest is what a new ingress starts with.
var firstRequest = session.Actions{Timer: session.SetTimer}

// schedule sends the next request after about d, or later if the next hop has had its share.
func (r requests) schedule(e *entry, in *session.Ingress, d time.Duration) {
	if d > 0 {
		d -= time.Duration(r.t.Random.Int64N(int64(d / 4)))
	}
	r.t.Clock.After(&e.timer, d, func() {
		e.turn = r.pacer.Queue(e.Path().Out.NextHop, func() { r.send(e, in) })
	})
}

// follow moves a request that waits to the queue of the session's new next hop.
func (r requests) follow(e *entry) {
	if e.turn != nil {
		r.t.setTimer(e, &firstRequest)
	}
}

func (r requests) send(e *entry, in *session.Ingress) {
	t, before := r.t, in.Requests
	e.turn = nil
	t.update(e, func(env session.Env) session.Actions {
		return in.Request(env, func(m lspping.Message) error { return t.Echo.Send(&e.Flow, t.Echo.ForFEC(&e.Flow, m)) })
	})
	if before.IsOutstanding() && in.Requests.Sequence != before.Sequence {
		t.counts.Asked.Unanswered++
	}
}

func (r requests) awaitReplies(e *entry, in *session.Ingress) {
	t := r.t
	in.Handle = t.Echo.Await(func(reply *echo.Reply) bool { return t.requests.takeReply(e, reply) })
}

func (r requests) takeReply(e *entry, reply *echo.Reply) bool {
	in := e.Role.(*session.Ingress)
	if !in.Requests.Expects(reply.Sequence) {
		return false
	}
	r.t.update(e, func(env session.Env) session.Actions { return in.TakeReply(env, &reply.Message, reply.From) })
	if in.WasAccepted() {
		r.t.counts.Asked.Accepted++
	} else {
		r.t.counts.Asked.Refused++
	}
	return true
}
