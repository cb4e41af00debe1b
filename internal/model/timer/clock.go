package timer

import "time"

// A Clock is a Queue with the time that it runs by, real or virtual.
type Clock struct {
	Queue
	Now func() time.Time
}

// After makes t call fire once d has passed, in place of whatever it was to do.
func (c *Clock) After(t *Timer, d time.Duration, fire func()) { c.Set(t, c.Now().Add(d), fire) }
