package node

import (
	"errors"
	"net/netip"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/bpf"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
)

// A Trial opens all that a config needs and closes it again, without disturbing a node that runs.
// It sends nothing, attaches to no interface, and adds no firewall rule.
type Trial struct {
	// Freed reports whether a UDP port that is in use will be free for the real start.
	Freed func(netip.AddrPort) bool
	// LoadPrograms has the kernel load the eBPF programs. Otherwise only the privilege is tested.
	LoadPrograms bool
}

// Run returns the error that New would.
func (t Trial) Run(c *config.Config) error {
	s, err := NewSystem()
	if err != nil {
		return err
	}
	defer s.Close()
	s.triedFirewall, s.loopback.refused = true, true
	_, err = New(c, trialHost{s, t}, zap.NewNop())
	return err
}

type trialHost struct {
	*System
	trial Trial
}

// Interfaces returns none, so that each link waits for its interface.
func (trialHost) Interfaces() *link.Interfaces { return new(link.Interfaces) }

func (h trialHost) ListenUDP(local netip.AddrPort, p frame.Protocol) (link.Link, error) {
	return h.ListenUDPInVRF("", local, p)
}

// ListenUDPInVRF takes a dynamic port in place of one that will be freed.
func (h trialHost) ListenUDPInVRF(vrf string, local netip.AddrPort, p frame.Protocol) (link.Link, error) {
	listen := func(local netip.AddrPort) (link.Link, error) {
		if vrf == "" {
			return h.System.ListenUDP(local, p)
		}
		return h.System.ListenUDPInVRF(vrf, local, p)
	}
	l, err := listen(local)
	if errors.Is(err, link.ErrPortInUse) && h.trial.Freed(local) {
		return listen(netip.AddrPortFrom(local.Addr(), 0))
	}
	return l, err
}

func (h trialHost) ListenBFD(endpoints []netip.AddrPort, log *zap.Logger) ([]link.Link, error) {
	for _, e := range endpoints {
		_, err := h.System.ListenBFD([]netip.AddrPort{e}, log)
		willBeFree := errors.Is(err, link.ErrCannotTap) && h.trial.Freed(e)
		if err != nil && !willBeFree {
			return nil, err
		}
	}
	return nil, nil
}

func (h trialHost) OpenPlane() bpf.Plane {
	if h.trial.LoadPrograms {
		return h.kernel
	}
	return unloadedPlane{h.kernel}
}

// An unloadedPlane tests the privileges for the eBPF programs, and loads none.
type unloadedPlane struct{ bpf.Plane }

func (unloadedPlane) Prepare() error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return err
	}
	has := func(capability int) bool { return sets[capability/32].Effective&(1<<(capability%32)) != 0 }
	if has(unix.CAP_NET_ADMIN) && (has(unix.CAP_SYS_ADMIN) || has(unix.CAP_BPF) && has(unix.CAP_PERFMON)) {
		return nil
	}
	return errors.New("this user lacks one of the privileges CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN")
}
