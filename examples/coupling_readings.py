"""The paper's coupling of about 8 meV, under the four readings of its setup."""

from qpcm_chem import Material, Particle, Surface, couple, excited_states

states = excited_states("n-methyl-6-quinolone")
mesh = Surface.read("ellipsoid-tip-refined")

for sizes, scale in (("full axes", 1), ("semi-axes", 2)):
    surface = Surface.from_arrays(scale * mesh.vertices_nm, mesh.triangles)
    particle = Particle(surface, Material.named("ag"))
    placements = {
        "nearest nucleus": states.placed(particle, gap_nm=0.8, tilt_deg=40),
        "centre": states.placed(particle, position_nm=[5 * scale + 0.8, 0, 0], tilt_deg=40),
    }
    for measured_to, placed in placements.items():
        g = couple(placed, particle, modes="longitudinal").couplings()["coupling_mev"][0]
        print(f"10 by 6 nm as {sizes}, 0.8 nm to the {measured_to}: {g:.1f} meV")
