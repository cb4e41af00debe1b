package steady

// A Refusal says why the loop has a session, and not the kernel.
type Refusal uint8

// Refusals.
const (
	// NotAsked is for a node without the kernel engine.
	NotAsked Refusal = iota
	Changing
	Meticulous
	Seamless
	OtherLink
	TooFast
	TooLong
	NoRoute
	LabelledRoute
	NoHook
	Full
	NoClock
)

func (r Refusal) String() string {
	return [...]string{
		NotAsked:      "the node runs without the kernel engine",
		Changing:      "it is not Up, or its timers or its key are changing",
		Meticulous:    "meticulous authentication signs each packet anew",
		Seamless:      "it is an S-BFD initiator",
		OtherLink:     "its packets pass a udp or L2TPv3 link, an interface with no Ethernet header, or a VRF's routes",
		TooFast:       "its interval is too short for the kernel engine",
		TooLong:       "its packets are too long for the kernel engine",
		NoRoute:       "the kernel engine finds no route or next hop for it",
		LabelledRoute: "its route adds labels or a tunnel header",
		NoHook:        "the kernel engine is not attached to the interface that its packets come by",
		Full:          "the kernel engine has all the sessions or packets that it takes",
		NoClock:       "the kernel engine's clock is not running; it needs its lspoam veth pair up",
	}[r]
}
