package path

import (
	"github.com/lspoam/lspoam/bfd"
)

// A Target is an S-BFD discriminator, and how it is answered.
type Target struct {
	Discriminator bfd.Discriminator
	bfd.Reflector
}
