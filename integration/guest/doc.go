// Package guest tests lspoam on routers that forward MPLS with the Linux kernel.
//
// The tests change the machine that they run on, so they run only in the virtual machine that
// the script "run" in this folder boots. Anywhere else they skip. The machine is emulated and
// slow: use timers of 1 s × 5, and measure no speed.
package guest
