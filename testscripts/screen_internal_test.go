package testscripts

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/runner"
)

func TestARegionOutsideTheScreenIsNoFailureToExpect(t *testing.T) {
	const cause = "the region ends at 5000,5000, and the screen has 1280x800 pixels"
	err := refuseUnseenRegion(&runner.Failure{Fault: runner.Timeout, Cause: cause, Screen: &runner.Screen{RegionOutside: true}})
	if isFailure(err) || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v", err)
	}
	for name, failure := range map[string]*runner.Failure{
		"the region was seen":  {Fault: runner.Timeout, Screen: &runner.Screen{}},
		"the machine has died": {Fault: "panic", Screen: &runner.Screen{RegionOutside: true}},
		"there is no picture":  {Fault: runner.Timeout},
	} {
		if err := refuseUnseenRegion(failure); !isFailure(err) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
