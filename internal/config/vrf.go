package config

import "strings"

// readVRF returns the name of a VRF device. For "default", which is what ip(8) and FRR call
// the default VRF, it returns the empty string.
func readVRF(v value) string {
	const longest = 15 // IFNAMSIZ, less the terminator
	name := v.name()
	switch {
	case name == "default":
		return ""
	case len(name) > longest || strings.ContainsAny(name, "/: "):
		v.fail("%q cannot be a VRF device: its name has at most %d bytes, and no slash, colon or space", name, longest)
	}
	return name
}
