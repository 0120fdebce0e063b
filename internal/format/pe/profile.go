package pe

import "slices"

// ProfileSection starts each profile of a unified kernel image, and describes it.
const ProfileSection = ".profile"

// maxProfiles is how many systemd's stub and loader read.
const maxProfiles = 256

// Profiles returns a unified kernel image as each of its profiles sees it: with the sections from its .profile up to the next,
// and in place of those that it lacks, the ones before the first .profile. An image with no such section has one profile.
// The results are only for reading sections.
func (f *File) Profiles() []*File {
	var starts []int
	for i, s := range f.sections {
		if s.name == ProfileSection {
			starts = append(starts, i)
		}
	}
	if starts == nil {
		return []*File{f}
	}
	base := f.sections[:starts[0]]
	starts = append(starts, len(f.sections))

	profiles := make([]*File, min(len(starts)-1, maxProfiles))
	for i := range profiles {
		view := *f
		view.sections = slices.Concat(f.sections[starts[i]:starts[i+1]], base)
		profiles[i] = &view
	}
	return profiles
}
