"""The methods of Boulais, Berné, Faury & Deville 2021, A&A 647, A105.

| In the paper                      | Module                        |
| --------------------------------- | ----------------------------- |
| Sect. 3.1, the number of sources  | `gradient_count`              |
| Sect. 3.2, noise reduction        | `thresholds`                  |
| Sect. 4.1, MC-NMF                 | `nmf`, `kmeans`, `kde`        |
| Sect. 4.2, SpaceCorr              | `spacecorr`                   |
| Sect. 4.3, MASS                   | `mass`                        |
| Sect. 4.4, the four hybrids       | `nmf`, from either start      |

The maps of Eq. 14 are fitted by `numerics.nnls`, which all methods share.
"""
