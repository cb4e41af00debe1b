package echo

import (
	"io"
	"math/rand/v2"
	"testing"

	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/lspping"
)

func TestReplyIsTakenOnlyIfItIsAwaitedAndWellFormed(t *testing.T) {
	c := NewClient(nil, newPaced(1).clock, rand.New(rand.NewPCG(1, 2)))
	takeFirst := func(r *Reply) bool { return r.Sequence == 1 }
	handle, released := c.Await(takeFirst), c.Await(takeFirst)
	c.Release(released)
	for _, row := range []struct {
		handle, sequence uint32
		err              error
		want             drop.Reason
	}{
		{handle, 1, nil, drop.None},
		{handle, 2, nil, drop.EchoUnmatched},
		{released, 1, nil, drop.EchoUnmatched},
		{handle, 1, io.ErrUnexpectedEOF, drop.EchoMalformed},
	} {
		got := c.Receive(new(loop.Message), &lspping.Message{Type: lspping.Reply, Handle: row.handle, Sequence: row.sequence}, row.err)
		if got != row.want {
			t.Errorf("%+v: %v", row, got)
		}
	}
}

func TestLostReplyIsKeptOnlyForAWhileAndForAHandleInUse(t *testing.T) {
	p := newPaced(1)
	c := NewClient(nil, p.clock, rand.New(rand.NewPCG(1, 2)))
	for name, end := range map[string]func(handle uint32){
		"expired":  func(uint32) { p.run(lostReplyLife) },
		"released": c.Release,
		"answered": func(h uint32) { c.Receive(new(loop.Message), &lspping.Message{Type: lspping.Reply, Handle: h}, nil) },
	} {
		handle := c.Await(func(*Reply) bool { return true })
		c.NoteLost(loop.LostReply{Handle: handle})
		c.NoteLost(loop.LostReply{Handle: handle + 1})
		if c.Lost(handle) == nil || c.Lost(handle+1) != nil {
			t.Fatalf("%s: keeps %v", name, c.lost)
		}
		end(handle)
		if _, pending := p.clock.Next(); pending || len(c.lost) > 0 {
			t.Errorf("%s: keeps %v; a timer is pending: %v", name, c.lost, pending)
		}
	}
}
