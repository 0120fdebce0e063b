// Package early is what every first process of an initramfs has to do.
//
// The size of such a program is boot time, so it does without fmt and anything outside the standard library.
package early

// Fatal starts the line in which the first process gives up.
const Fatal = prefix + "fatal: "

const prefix = "bootproof-init: "
