package path

import "time"

// A FlapLimit says that Count failures within Window are a defect. With a Count of zero, none are.
type FlapLimit struct {
	Count  int
	Window time.Duration
}
