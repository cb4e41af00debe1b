package nexthop

import "errors"

// A Kernel is the real Table.
type Kernel struct{ Table }

// Open changes nothing in the kernel.
func Open(Reporter) (*Kernel, error) { return nil, errors.ErrUnsupported }

// Close leaves all nexthops and routes as they are.
func (*Kernel) Close() error { return nil }
