import numpy as np
from solvers.estimate import Estimate
from solvers.turbo.detect import detect
from solvers.turbo.evidence import *
from solvers.turbo.sense import Equations
ROUNDS=8; IT=25; WARM=1; TOL=0.01; NC=1.0
def turbo_ep(obs, settings):
    ev=from_subspace(obs); Yd=obs.Y[:,obs.Xp.shape[1]:]; last=None; its=0; sites=None
    for r in range(ROUNDS):
        eq=Equations(*ev.equations(obs),obs.prior)
        sc=eq.solve(sites if WARM and sites else eq.prior_sites(),IT); its+=sc.iterations; sites=sc.sites
        v,var,occ=sc.posterior
        G,extra=ev.channel(obs,v,var,eq.residual(v)-eq.count-4*eq.count**.5)
        d=detect(Yd,G,obs.N0+extra,obs.constellation,1024)
        if last is not None and np.mean(abs(d.mean-last)**2)<TOL**2: break
        last=d.mean
        ev=from_detection(obs,G,obs.N0+NC*extra.mean(),d)
    return Estimate(v=v,X=d.decisions,occupied=occ,iterations=its)
def genie(F):
    obs=F.exact
    d=detect(obs.Y[:,obs.Xp.shape[1]:],obs.channel(F.v),np.full(len(obs.Y),obs.N0),obs.constellation,65536)
    eq=Equations(*from_symbols(obs,np.hstack([obs.Xp,F.X])).equations(obs),obs.prior)
    p=eq.solve(eq.prior_sites(),50).posterior
    return Estimate(v=p.mean,X=d.decisions,occupied=p.occupied)
