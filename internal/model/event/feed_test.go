package event

import (
	"errors"
	"testing"
)

func TestSlowReaderGetsAnErrorAndNoGap(t *testing.T) {
	var f Feed[int]
	slow, quick := f.Subscribe(), f.Subscribe()
	for i := 1; i <= backlog+10; i++ {
		f.Publish(i)
		if e := <-quick.Events; e.Event != i {
			t.Fatalf("the quick reader got %d for %d", e.Event, i)
		}
	}
	var last uint64
	for e := range slow.Events {
		if last++; e.Sequence != last {
			t.Fatalf("event %d came as number %d", e.Sequence, last)
		}
	}
	if last != backlog || !errors.Is(slow.Err(), ErrBehind) {
		t.Errorf("%d events, then %v", last, slow.Err())
	}
}

func TestClosedFeedStillDeliversWhatItHeld(t *testing.T) {
	var f Feed[int]
	s := f.Subscribe()
	f.Publish(7)
	f.Close(ErrClosed)
	f.Cancel(s)
	if e := <-s.Events; e.Event != 7 || <-s.Events != nil || !errors.Is(s.Err(), ErrClosed) {
		t.Error(e, s.Err())
	}
	if late := f.Subscribe(); <-late.Events != nil || !errors.Is(late.Err(), ErrClosed) {
		t.Error(late.Err())
	}
}
