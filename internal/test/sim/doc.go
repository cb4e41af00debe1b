// Package sim holds only tests. They run whole nodes, from their configs, on one
// goroutine in seeded virtual time, against each other and against routers that
// are played from raw bytes.
package sim
